# What `morrow demo --example NAME` plans: the day, and variants of the plant, each as --set overrides.
# The island's follow Aryannezhad (2023), and the building's Sepahvand and Mehrabi (2026).
island:
  start: "2025-06-14"  # a day with both a surplus and a deficit
  cases:
    no flexibility: [assets.village.shift=null, assets.village.shed=null, assets.electrolyser=null]
    shift: [assets.village.shed=null, assets.electrolyser=null]
    shift, shed: [assets.electrolyser=null]
    electrolyser: [assets.village.shift=null, assets.village.shed=null]
    electrolyser, shift: [assets.village.shed=null]
    electrolyser, shift, shed: []
building:
  start: "2025-06-02"
  cases:
    no renewables, half shed at midday:
      - assets.panels=null
      - assets.turbine=null
      - "assets.office.shed={max_share: [0, 0.5, 0.5, 0]}"
    everything: []
    no wind: [assets.turbine=null]
    no PV, a quarter shed at midday:
      - assets.panels=null
      - "assets.office.shed={max_share: [0, 0.25, 0.25, 0]}"
