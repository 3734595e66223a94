# What `morrow demo --example NAME` plans: the day, and the paper's cases, each as --set overrides.
island:
  start: "2025-06-14"  # a day with both a surplus and a deficit
  cases:
    no flexibility, no electrolyser: [assets.village.shift=null, assets.village.shed=null, assets.electrolyser=null]
    shifting, no electrolyser: [assets.village.shed=null, assets.electrolyser=null]
    shifting and shedding, no electrolyser: [assets.electrolyser=null]
    no flexibility: [assets.village.shift=null, assets.village.shed=null]
    shifting: [assets.village.shed=null]
    shifting and shedding: []
building:
  start: "2025-06-02"
  cases:
    no renewables, half the midday load shed:
      - assets.panels=null
      - assets.turbine=null
      - "assets.office.shed={max_share: [0, 0.5, 0.5, 0]}"
    everything: []
    no wind: [assets.turbine=null]
    no PV, a quarter of the midday load shed:
      - assets.panels=null
      - "assets.office.shed={max_share: [0, 0.25, 0.25, 0]}"
