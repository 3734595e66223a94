# A green hydrogen plant with a delivery contract: wind, PV and the day-ahead market, on a synthetic history.
name: green hydrogen plant (synthetic history)
timezone: Europe/Berlin
step: 1h
currency: EUR
location: {latitude: 50.1, longitude: 8.7, country: DE}

series:
  # Seeded synthetic data from 2025-01-01 to 2025-04-30.
  load: {file: &history synthetic_history.csv, column: plant_load}
  # The weather stands in for a forecast, so it may be read three days ahead.
  wind_speed: {file: *history, column: wind_speed, known_ahead: 3d}
  irradiance: {file: *history, column: irradiance, known_ahead: 3d}
  price: {file: *history, column: price, known_ahead: 1d}

assets:
  balance_of_plant: {type: load, power_kw: load}
  turbine: {type: wind, speed_ms: wind_speed, rated_kw: 2000, cut_in_ms: 3, rated_ms: 11, cut_out_ms: 25}
  field: {type: pv, rated_kw: 1000, irradiance_wm2: irradiance}
  electrolyser:
    type: electrolyser
    rated_kw: 1000
    efficiency: 0.61  # 54.6 kWh a kg
    part_load: [[0.15, 0.6], [0.4, 0.67], [0.7, 0.645]]
    min_kw: 150
    standby_kw: 15
    start_price: 30
    start_time: 20min
    compression_kwh_per_kg: 2.5
    green_matching: step  # or month, to buy back surplus that was exported earlier in it
  tank: {type: hydrogen_tank, capacity_kwh: 20000, min_kwh: 2000}  # 600 kg, of which 60 are a cushion
  contract: {type: hydrogen_delivery, kg: 120, per: day, price_per_kg: 9, max_kg_per_hour: 40}
  spot_buyer: {type: hydrogen_market, sell_price_per_kg: 4, max_kg_per_hour: 10}
  grid: {type: grid, buy_price: price, buy_fee: 0.05, sell_price: price, import_kw: 1200, export_kw: 2500, emission_kg_per_kwh: 0.38}

forecast:
  preset: quick  # trains in seconds; remove this for the most accurate forecaster
