# An office with CHP, a microturbine, a boiler, storage and vehicles behind a limited line, on one typical day.
# It follows the study of Sepahvand and Mehrabi (2026). Values marked (study) come from there, and all others are
# ours. Every input is known, so there is nothing to train.
name: building
timezone: Asia/Tehran
step: 6h  # four periods (study)
currency: USD

assets:
  office: {type: load, power_kw: [130.053, 424.353, 417.687, 149.403]}  # (study)
  # The study's heat beyond the CHP's, plus the 108 kW that our CHP gives flat out.
  radiators: {type: load, bus: heat, power_kw: [178.41, 169.62, 164.18, 147.92]}
  panels: {type: pv, power_kw: [0, 155.779, 187.797, 0]}  # (study)
  turbine: {type: wind, power_kw: [18.662, 18.662, 13.749, 0]}  # (study)
  chp: {type: generator, rated_kw: 90, price: 0.1, heat_ratio: 1.2, emission_kg_per_kwh: 0.6}  # 90 kW (study)
  microturbine: {type: generator, rated_kw: 150, price: 0.087, emission_kg_per_kwh: 0.72}  # rating and price (study)
  boiler: {type: boiler, rated_kw: 200, price: 0.035, emission_kg_per_kwh: 0.22}
  battery: {type: battery, capacity_kwh: 150, min_kwh: 30, charge_kw: 30, discharge_kw: 30, wear_price: 0.01}
  heat_store: {type: heat_store, capacity_kwh: 200, charge_kw: 40, discharge_kw: 40, loss_per_hour: 0.005}
  cars:
    type: ev
    count: 5
    capacity_kwh: 40
    charge_kw: 7
    discharge_kw: 7
    arrive: "06:00"
    depart: "18:00"
    arrival_kwh: 24
    target_kwh: 32
  grid: {type: grid, buy_price: 0.18, import_kw: 70, emission_kg_per_kwh: 0.45}  # the price (study)
