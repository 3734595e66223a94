# Size an all-renewable island with wind, biogas, hydrogen and heat, on one repeating day
#
#   morrow size site.yaml
#   morrow size site.yaml --set "sizing.compare=[gwo_sca, gwo, sca, pso, ga]"
#
# It follows the study of Sepahvand and Asgharzadeh-Bonab (2024).
# The study's: every price, life and upkeep; the units' ratings and efficiencies; the limits of 50 turbines,
# 35 heat stores and 200 tanks; and the peaks of 21 kW of load, 10 kW of heat and 9.3 m/s of wind.
# Ours: the shape of every curve, since we did not have the study's figures, and the other max_units.
# So the design differs from the study's.
name: hydrogen-island
timezone: UTC
step: 1h
currency: USD

sizing:
  annualise: straight_line # as the study does: price / life + upkeep
  project_years: 20
  max_lpsp: 0
  renewable: [biogas]
  # The study gives GWO+SCA 80 members, up to 4000 rounds, and 30 runs.

assets:
  village:
    type: load
    power_kw: [9, 8, 7.5, 7.5, 8, 9.5, 12, 14, 14.5, 14, 13.5, 14, 15, 14.5, 13.5, 13.5, 15, 18, 20.5, 21, 20, 17, 13.5, 10.5]
  heating:
    type: load
    bus: heat
    power_kw: [6, 6, 6, 6.5, 7.5, 9, 10, 9.5, 8, 6.5, 5, 4.5, 4, 4, 4, 4.5, 5.5, 7, 8.5, 9, 9, 8.5, 7.5, 6.5]

  # Wind and biogas each reach the DC bus through converters, and the load draws from it through a third set.
  turbines:
    type: wind
    bus: wind
    speed_ms: [5.6, 5.8, 5.9, 6, 6.1, 6.3, 6.6, 7, 7.5, 8, 8.5, 8.9, 9.2, 9.3, 9, 8.2, 6.8, 5, 3.4, 2.4, 2.3, 3, 4.1, 5]
    rated_kw: 1
    curve: linear
    cut_in_ms: 2.5
    rated_ms: 10
    cut_out_ms: 13
    invest: {max_units: 50, price: 3200, life_years: 20, upkeep: 5}
  biogas:
    type: generator
    bus: gas
    rated_kw: 0.91 # the study's peak of 0.4 m3 an hour for each unit
    heat_ratio: 0.714
    fuel:
      unit: m3
      per_kwh: 0.43956 # 1 / (0.35 x 0.65 x 10 kWh/m3)
      # Ours: what the digester gives to all units together.
      supply_per_hour: [4, 4, 3.5, 3.5, 3.5, 4, 4.5, 5, 5.5, 6, 6.5, 7, 7, 7, 7, 6.5, 6.5, 6, 5.5, 5, 5, 4.5, 4.5, 4]
    invest: {max_units: 50, price: 6500, life_years: 20, upkeep: 16.25}
  wind_converters: &converter
    type: converter
    between: [dc, wind]
    rated_kw: 1
    efficiency: 0.9
    invest: {max_units: 60, price: 800, life_years: 15, upkeep: 0.4}
  gas_converters: {<<: *converter, between: [dc, gas]}
  load_converters: {<<: *converter, between: [ac, dc]}

  heat_stores:
    type: heat_store
    capacity_kwh: 1.35
    min_kwh: 0.1
    charge_efficiency: 0.8
    invest: {max_units: 35, price: 2000, life_years: 20, upkeep: 1.5}
  electrolysers:
    type: electrolyser
    bus: dc
    rated_kw: 1
    efficiency: 0.75
    green_only: false # the biogas is renewable too
    invest: {max_units: 50, price: 2000, life_years: 20, upkeep: 1.25}
  tanks:
    type: hydrogen_tank
    capacity_kwh: 1.35
    min_kwh: 0.1
    invest: {max_units: 200, price: 1300, life_years: 20, upkeep: 0.8}
  fuel_cells:
    type: fuel_cell
    bus: dc
    rated_kw: 1
    efficiency: 0.5
    invest: {max_units: 30, price: 3000, life_years: 5, upkeep: 8.75}
