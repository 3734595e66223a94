# Synthetic. The folder state is its .morrow.
name: sources
timezone: UTC
location: {latitude: 50, longitude: 10}
series:
  price: {source: {type: energy_charts, zone: DE-LU, url: "http://127.0.0.1:1"}}
  air: {source: {type: open_meteo, variable: temperature_2m, url: "http://127.0.0.1:1"}}
  meter: {source: {type: mqtt, topic: home/meter, unit: kWh, url: "mqtt://127.0.0.1:1"}}
