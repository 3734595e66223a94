# A workshop with time-of-use prices and a demand charge that is thinking of a battery, on a synthetic history.
# Every price is an example. Take your own from your bill and from your installer's offer.
name: workshop (synthetic history)
timezone: America/Chicago
step: 1h
currency: USD

series:
  # Seeded synthetic readings from 2025-01-01 to 2025-03-31.
  load: {file: synthetic_meter.csv, column: load}

assets:
  workshop: {type: load, power_kw: load}
  grid:
    type: grid
    buy_price:
      default: 0.08
      periods: [{days: weekdays, start: "08:00", end: "20:00", value: 0.13}]
    monthly_fee: 45
    demand_charges: [{name: demand, price: 18, interval: 1h}]
  battery:
    type: battery
    units: 3  # modules; the ratings and prices below are those of one
    capacity_kwh: 20
    charge_kw: 10
    discharge_kw: 10
    wear_price: 0.01
    invest: {max_units: 12, price: 7000, life_years: 15, upkeep: 50}

sizing:
  interest_rate: 0.06

forecast:
  preset: quick  # trains in seconds; remove this for the most accurate forecaster
