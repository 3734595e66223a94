# A real farm microgrid near Trondheim, with 13 months of meters, prices and weather to download.
# The data is TrønderEnergi's, from its 2021 AI hackathon. It states no licence, so it is fetched, not bundled.
#
#   morrow train site.yaml --until 2020-11-15
#   morrow schedule site.yaml --start 2020-11-15
name: Rye farm
timezone: Europe/Oslo
step: 1h
currency: NOK
location: {latitude: 63.41, longitude: 10.11, country: "NO"}

series:
  # The file's clock is UTC, while days are planned by the local one.
  consumption: &meter
    file: rye.csv
    timezone: UTC
    column: consumption
    unit: kW
  wind_power: {<<: *meter, column: wind_production}
  pv_power: {<<: *meter, column: pv_production}
  spot_price: {<<: *meter, column: spot_market_price, unit: NOK/kWh, known_ahead: 1d}
  # No asset reads the weather, but the forecasters do. It is treated as a forecast, and may be better than one.
  air_temperature: &weather {<<: *meter, column: temp, unit: degC, known_ahead: 3d}
  sunshine: {<<: *weather, column: "global_rad:W", unit: W/m2}
  wind_speed: {<<: *weather, column: "wind_speed_50m:ms", unit: m/s}
  wind_direction: {<<: *weather, column: "wind_dir_50m:d", unit: deg}

assets:
  farm:
    type: load
    power_kw: consumption
  turbine:
    type: wind
    power_kw: wind_power  # slightly negative in a calm, when the turbine draws standby power
    rated_kw: 225
  panels:
    type: pv
    power_kw: pv_power
    rated_kw: 86.4
  battery:
    type: battery
    capacity_kwh: 500
    charge_kw: 400
    discharge_kw: 400
    charge_efficiency: 0.85  # the whole round trip
    discharge_efficiency: 1
  electrolyser:
    type: electrolyser
    rated_kw: 55
    efficiency: 0.65
    green_only: false
  tank:
    type: hydrogen_tank
    capacity_kwh: 3340  # about 100 kg
  fuel_cell:
    type: fuel_cell
    rated_kw: 100
    efficiency: 0.5
  grid:
    type: grid
    buy_price: spot_price
    buy_fee: 0.05
    peak_price: 49  # for each kW of the month's highest hour
