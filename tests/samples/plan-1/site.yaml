# Synthetic. The files beside this one are what the first release published for 2025-01-06.
name: workshop
timezone: Europe/Oslo
step: 1h
series:
  load: {file: load.csv, column: load, unit: kW, known_ahead: 1d}
assets:
  shop: {type: load, power_kw: load}
  battery: {type: battery, capacity_kwh: 20, initial_kwh: 10, charge_efficiency: 1, discharge_efficiency: 1}
  grid: {type: grid, buy_price: 0.2, peak_price: 10}
plan: {horizon: 1d}
