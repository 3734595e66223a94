# Size PV and wind for 15 homes on a grid of uncertain capacity, over 8,760 hours, in four cases
#
#   morrow size site.yaml
#   morrow size site.yaml --set "sizing.compare=[harmony, pso, ga]"
#
# It follows Siavoshi and Kazemi's study of grid-tied wind and PV without storage.
# The study's: the panel, the turbine, 45,624 kWh a year, the grid's capacity, 25 years, the limit of 0.02
# on LPSP, and the factor of 12.646 on yearly amounts.
# Ours: every price and life, since it gives none; two rates that make its factor; the emissions; and the
# shapes of load, sun and wind, which are synthetic.
name: weak-grid
timezone: UTC
step: 1h
currency: USD

sizing:
  annualise: life_cycle
  project_years: 25
  interest_rate: 0.1
  inflation_rate: 0.03662
  max_lpsp: 0.02
  unserved_price: 0.13 # just above the grid's price, so that no load is dropped to save buying it
  cases: # what each leaves out; the fourth case, with both, is the design itself
    grid only: [panels, turbines]
    PV: [turbines]
    wind: [panels]

# Every hour of these is drawn by Monte Carlo.
series:
  grid_capacity:
    distribution: {mean: 39, deviation: 20} # kW, normal, clipped at 0
  load:
    distribution:
      mean:
        spring: &mild [2.588, 2.353, 2.258, 2.211, 2.258, 2.635, 3.529, 4.470, 4.940, 5.176, 5.411, 5.881, 6.352, 6.352, 6.117, 5.646, 5.411, 5.646, 6.352, 6.822, 6.587, 5.646, 4.470, 3.294]
        summer: [3.738, 3.398, 3.262, 3.194, 3.262, 3.806, 5.097, 6.456, 7.136, 7.476, 7.816, 8.495, 9.175, 9.175, 8.835, 8.156, 7.816, 8.156, 9.175, 9.855, 9.515, 8.156, 6.456, 4.757]
        autumn: *mild
        winter: *mild
      deviation: 0.5
  irradiance:
    distribution:
      mean:
        spring: [0, 0, 0, 0, 0, 0, 182, 353, 504, 625, 711, 754, 754, 711, 625, 504, 353, 182, 0, 0, 0, 0, 0, 0]
        summer: [0, 0, 0, 0, 0, 96, 284, 458, 608, 728, 812, 855, 855, 812, 728, 608, 458, 284, 96, 0, 0, 0, 0, 0]
        autumn: [0, 0, 0, 0, 0, 0, 0, 186, 357, 499, 600, 653, 653, 600, 499, 357, 186, 0, 0, 0, 0, 0, 0, 0]
        winter: [0, 0, 0, 0, 0, 0, 0, 81, 236, 368, 463, 514, 514, 463, 368, 236, 81, 0, 0, 0, 0, 0, 0, 0]
      deviation:
        spring: [0, 0, 0, 0, 0, 0, 36, 71, 101, 125, 142, 151, 151, 142, 125, 101, 71, 36, 0, 0, 0, 0, 0, 0]
        summer: [0, 0, 0, 0, 0, 19, 57, 92, 122, 146, 162, 171, 171, 162, 146, 122, 92, 57, 19, 0, 0, 0, 0, 0]
        autumn: [0, 0, 0, 0, 0, 0, 0, 37, 71, 100, 120, 131, 131, 120, 100, 71, 37, 0, 0, 0, 0, 0, 0, 0]
        winter: [0, 0, 0, 0, 0, 0, 0, 16, 47, 74, 93, 103, 103, 93, 74, 47, 16, 0, 0, 0, 0, 0, 0, 0]
  wind_speed:
    distribution: {mean: 5.5, deviation: 2.9}

assets:
  homes: {type: load, power_kw: load}
  grid:
    type: grid
    import_kw: grid_capacity
    export_kw: grid_capacity
    buy_price: 0.12
    sell_price: 0.03
    emission_kg_per_kwh: 0.6
  panels:
    type: pv
    rated_kw: 0.235
    irradiance_wm2: irradiance
    invest: {max_units: 400, price: 330, life_years: 25, upkeep: 4, scrap_share: 0.1}
  turbines:
    type: wind
    rated_kw: 1
    speed_ms: wind_speed
    cut_in_ms: 1.5
    rated_ms: 10
    cut_out_ms: 25
    invest: {max_units: 60, price: 2400, life_years: 15, upkeep: 60, scrap_share: 0.1}
