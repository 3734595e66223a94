# A German home on a dynamic tariff: the exchange price, with fees and VAT on top, and a fixed feed-in rate.
# Every figure is an example, and the load and the sun are synthetic. Take your own from your bill.
name: tariff-germany
timezone: Europe/Berlin
step: 15min
currency: EUR

assets:
  home: {type: load, power_kw: {default: 0.4, periods: [{start: "17:00", end: "21:00", value: 1.5}]}}
  roof: {type: pv, power_kw: {default: 0, periods: [{start: "10:00", end: "15:00", value: 3}]}}
  battery:
    type: battery
    capacity_kwh: 10
    charge_kw: 4
    discharge_kw: 4
    discharge_to_grid: false  # the feed-in rate is for the roof's energy, not for what was bought
  grid:
    type: grid
    vat: 0.19  # on the exchange price too, even where that is negative
    # For the exchange price, name a series with known_ahead: 1d and published: "13:00".
    buy_price:
      default: 0.09
      periods: [{start: "11:00", end: "15:00", value: 0.02}, {start: "17:00", end: "21:00", value: 0.17}]
    buy_fee: 0.16  # network charge, levies, electricity tax and the supplier's margin
    sell_price: 0.08
    export_kw: 6
    monthly_fee: 12
