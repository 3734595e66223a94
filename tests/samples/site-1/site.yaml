# A site file of the first release, with every type of asset. Never edit it: later versions must read it as it is.
name: sample
timezone: Europe/Oslo
step: 1h
currency: NOK
location: {latitude: 63.4, longitude: 10.1, country: NO}
series:
  load: {file: load.csv, column: load, unit: kW, timezone: UTC, stamp: start, known_ahead: 3d}
assets:
  house: {type: load, power_kw: load, shift: {max_kw: 2, window: 2h, price: 0.01}, shed: {max_share: 0.1, price: 9}}
  radiators: {type: load, bus: heat, power_kw: 4}
  pump: {type: appliance, power_kw: 1, run_for: 2h, earliest: 08:00, latest: 16:00}
  panels: {type: pv, bus: dc, irradiance_wm2: 100, temperature_c: 5, rated_kw: 10}
  turbine: {type: wind, speed_ms: 5, rated_kw: 10, cut_in_ms: 3, rated_ms: 12, cut_out_ms: 25, curve: linear}
  inverter: {type: converter, rated_kw: 10, efficiency: 0.96, between: [ac, dc]}
  battery: {type: battery, bus: dc, capacity_kwh: 20, min_kwh: 2, initial_kwh: 10, charge_kw: 5, discharge_kw: 5}
  diesel:
    type: generator
    rated_kw: 10
    min_kw: 3
    min_up: 2h
    fuel: {per_kwh: 0.25, idle_per_rated_kw: 0.08, price: 15}
  boiler: {type: boiler, rated_kw: 10, price: 0.9}
  heat_pump: {type: heat_pump, rated_kw: 3, cop: 3}
  buffer: {type: heat_store, capacity_kwh: 10, loss_per_hour: 0.01}
  electrolyser: {type: electrolyser, rated_kw: 5, efficiency: 0.65}
  tank: {type: hydrogen_tank, capacity_kwh: 100}
  fuel_cell: {type: fuel_cell, rated_kw: 5, efficiency: 0.5}
  market: {type: hydrogen_market, sell_price_per_kg: 20}
  car: {type: ev, capacity_kwh: 40, charge_kw: 7, arrive: 17:00, depart: 07:00, arrival_kwh: 20, target_kwh: 30}
  grid:
    type: grid
    buy_price: {default: 1.2, periods: [{start: 22:00, end: 06:00, value: 0.6}]}
    buy_fee: 0.05
    peak_price: 4
    emission_kg_per_kwh: 0.02
forecast: {preset: quick, seed: 1}
plan: {method: deterministic, horizon: 2d, lead: 2h, time_limit: 1min, gap: 0}
nightly: {retrain_after: 14d}
sizing: {annualise: annuity, interest_rate: 0.05, max_lpsp: 0.01}
