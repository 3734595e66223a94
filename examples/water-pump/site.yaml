# A farm whose water takes 24 kWh a day. Two pumps can lift it all in the six cheap hours before midnight.
#   pip install ./examples/water-pump
#   morrow schedule examples/water-pump/site.yaml --start 2025-01-06
name: farm
timezone: UTC
step: 1h
assets:
  pump:
    type: water_pump
    rated_kw: 2
    units: 2
    kwh_per_m3: 0.5
    cistern_m3: 36
    use_m3_per_hour: 2
    invest: {max_units: 5, price: 1000, life_years: 10}
  grid:
    type: grid
    buy_price: {default: 0.5, periods: [{start: "18:00", end: "24:00", value: 0.1}]}
