# An island with wind, PV, diesel, a battery and green hydrogen, on a synthetic history.
# It follows the study of Aryannezhad (2023). Values marked (study) come from there. All others, and the whole
# history, are ours.
name: island (synthetic history)
timezone: UTC
step: 1h
currency: USD
location: {latitude: 26.7, longitude: 0}

series:
  # Seeded synthetic data from 2025-03-01 to 2025-06-30, with about 990 kWh of load a day (study).
  load: {file: &history synthetic_history.csv, column: load}
  # The weather stands in for a forecast, so it may be read three days ahead.
  wind_speed: {file: *history, column: wind_speed, known_ahead: 3d}
  irradiance: {file: *history, column: irradiance, known_ahead: 3d}
  temperature: {file: *history, column: temperature, known_ahead: 3d}

assets:
  village:
    type: load
    power_kw: load
    shift: {max_kw: 10, window: 3h, price: 0.01}  # 10 kW by 3 hours (study)
    shed:  # 5 kW at the peak (study)
      max_kw: {default: 0, periods: [{start: "18:00", end: "22:00", value: 5}]}
      price: 0.1
  turbine: {type: wind, speed_ms: wind_speed, rated_kw: 60, cut_in_ms: 3, rated_ms: 11, cut_out_ms: 25}  # 60 kW (study)
  diesel:
    type: generator
    rated_kw: 80  # (study)
    min_kw: 16
    ramp_kw_per_hour: 60
    start_price: 1
    # Litres: a common curve for small sets, and 2.614 kg from each (study).
    fuel: {per_kwh: 0.246, idle_per_rated_kw: 0.08145, price: 0.9, unit: L, emission_kg: 2.614}
  # PV, battery and fuel cell are on the DC side, with these ratings (study).
  panels: {type: pv, bus: dc, irradiance_wm2: irradiance, temperature_c: temperature, rated_kw: 25}
  battery: {type: battery, bus: dc, capacity_kwh: 33, min_kwh: 6, charge_kw: 16, discharge_kw: 16}
  fuel_cell: {type: fuel_cell, bus: dc, rated_kw: 60, efficiency: 0.5}
  converter: {type: converter, rated_kw: 25, efficiency: 0.95}  # 25 kW (study)
  electrolyser: {type: electrolyser, rated_kw: 20, efficiency: 0.6666}  # 20 kW at 50 kWh a kg (study)
  hydrogen: {type: hydrogen_market, sell_price_per_kg: 10, buy_price_per_kg: 12}  # sold at 10 (study)

forecast:
  preset: quick  # trains in seconds; remove this for the most accurate forecaster
