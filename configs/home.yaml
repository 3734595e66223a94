# A home with PV, a battery, a heat pump and a car, on hourly prices and a synthetic history.
name: home (synthetic history)
timezone: Europe/Berlin
step: 1h
currency: EUR
location: {latitude: 50.1, longitude: 8.7, country: DE}

series:
  # Seeded synthetic data from 2025-01-01 to 2025-04-30.
  load: {file: &history synthetic_history.csv, column: load}
  # The weather stands in for a forecast, so it may be read three days ahead.
  irradiance: {file: *history, column: irradiance, known_ahead: 3d}
  outdoor: {file: *history, column: temperature, known_ahead: 3d}
  price: {file: *history, column: price, known_ahead: 1d}

assets:
  appliances: {type: load, power_kw: load}
  roof: {type: pv, rated_kw: 8, irradiance_wm2: irradiance, temperature_c: outdoor, tilt: 35, azimuth: 180}
  battery: {type: battery, capacity_kwh: 10, min_kwh: 1, charge_kw: 5, discharge_kw: 5, wear_price: 0.02}
  rooms:
    type: zone
    bus: heat.floor
    loss_kw_per_c: 0.2
    capacity_kwh_per_c: 10
    outdoor_c: outdoor
    gains_kw: 0.4
    irradiance_wm2: irradiance
    solar_aperture_m2: 3
    min_c: 20
    max_c: {default: 21.5, periods: [{start: "06:00", end: "22:00", value: 22.5}]}
  taps:
    type: load
    bus: heat.water
    power_kw: {default: 0, periods: [{start: "06:00", end: "08:00", value: 1.5}, {start: "19:00", end: "22:00", value: 1}]}
  cylinder: {type: heat_store, bus: heat.water, capacity_kwh: 8, min_kwh: 1, loss_per_hour: 0.005}
  heat_pump:
    type: heat_pump
    rated_kw: 9
    temperature_c: outdoor
    circuit: heat.floor
    supply_c: 35
    cop: 4.6
    other_circuits: [{circuit: heat.water, supply_c: 55, cop: 2.9}]
  car:
    type: ev
    capacity_kwh: 60
    charge_kw: 11
    min_charge_kw: 4.1  # 6 A on three phases
    arrive: "18:00"
    depart: "07:00"
    arrival_kwh: 36
    target_kwh: 48
  grid: {type: grid, buy_price: price, buy_fee: 0.18, sell_price: 0.08, import_kw: 20, export_kw: 8, emission_kg_per_kwh: 0.38}

forecast:
  preset: quick  # trains in seconds; remove this for the most accurate forecaster
