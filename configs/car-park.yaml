# Size PV, wind, battery and diesel for an island with a car park, trading cost against emissions
#
#   morrow size site.yaml
#   morrow size site.yaml --set sizing.points=10
#   morrow size site.yaml --sweep sizing.uncertainty=0,0.1,0.2,0.3,0.4
#   morrow size site.yaml --set "sizing.compare=[kho_gwo, gwo, pso, ga]"
#
# It follows Khalafian's study of robust planning with stationary and mobile storage.
# The study's: each unit's annual cost (noted beside it), 10% interest, the 30 kW peak, the converter, the
# vehicles' batteries and rates, arrival from noon at 20%, and leaving full between 04:00 and 09:00.
# Ours: every curve, since we did not have the study's figures; the lives, with prices that give its annual
# costs; the size of a panel, a turbine and a battery; the fuel; the fleets and their charging points;
# the other max_units.
name: car-park
timezone: UTC
step: 1h
currency: USD

sizing:
  annualise: annuity
  interest_rate: 0.1
  project_years: 20
  max_lpsp: 0
  # With `front: weighted` the points come from the study's weights, which find fewer of them.
  # The study gives KHO+GWO 50 members, 2000 rounds and 20 runs.

assets:
  village:
    type: load
    power_kw: [13, 12, 11, 11, 11.5, 13, 16, 19, 20, 20, 21, 22, 23, 22, 21, 21, 23, 26, 29, 30, 28, 24, 19, 15]
  panels:
    type: pv
    bus: dc
    rated_kw: 0.4
    irradiance_wm2: [0, 0, 0, 0, 0, 0, 60, 220, 420, 610, 770, 870, 900, 860, 750, 580, 380, 180, 40, 0, 0, 0, 0, 0]
    invest: {max_units: 400, price: 809.47, life_years: 20} # 95.08 a year
  turbines:
    type: wind
    rated_kw: 1
    speed_ms: [6.5, 6.2, 5.8, 5.3, 4.9, 4.6, 4.4, 4.5, 4.9, 5.5, 6.1, 6.7, 7.2, 7.6, 7.8, 7.7, 7.3, 6.7, 6, 5.6, 5.6, 5.9, 6.2, 6.5]
    curve: linear
    cut_in_ms: 2.5
    rated_ms: 11
    cut_out_ms: 20
    invest: {max_units: 100, price: 3767.59, life_years: 20, upkeep: 5} # 442.54 a year
  batteries:
    type: battery
    bus: dc
    capacity_kwh: 1.35
    min_kwh: 0.27
    charge_kw: 0.7
    discharge_kw: 0.7
    charge_efficiency: 0.92
    discharge_efficiency: 0.92
    invest: {max_units: 500, price: 201.78, life_years: 5} # 53.23 a year
  converter:
    type: converter
    rated_kw: 1
    efficiency: 0.95
    invest: {max_units: 60, price: 688.31, life_years: 10} # 112.02 a year
  diesel:
    type: generator
    rated_kw: 1
    fuel: {per_kwh: 0.246, idle_per_rated_kw: 0.08145, price: 0.4, emission_kg: 2.614}
    invest: {max_units: 60, price: 427.48, life_years: 10, upkeep: 4} # 69.57 a year

  # The units of a fleet are its charging points.
  early_cars: &cars
    type: ev
    bus: dc
    count: 5
    capacity_kwh: 12
    charge_kw: 3
    discharge_kw: 3
    charge_efficiency: 0.9
    discharge_efficiency: 0.9
    arrival_kwh: 2.4
    arrive: "12:00"
    depart: "04:00"
    invest: {max_units: 5, price: 600, life_years: 10}
  late_cars: {<<: *cars, arrive: "17:00", depart: "09:00"}
