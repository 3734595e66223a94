# A British home on a half-hourly tariff, with a standing charge and a flat rate for exports.
# Every figure is an example, and the load and the sun are synthetic. Take your own from your bill.
name: tariff-britain
timezone: Europe/London
step: 30min
currency: GBP

assets:
  home: {type: load, power_kw: {default: 0.3, periods: [{start: "16:30", end: "20:00", value: 1.6}]}}
  roof: {type: pv, power_kw: {default: 0, periods: [{start: "10:00", end: "15:00", value: 1.5}]}}
  battery: {type: battery, capacity_kwh: 9.5, charge_kw: 3.6, discharge_kw: 3.6}
  grid:
    type: grid
    vat: 0.05  # leave this out if your prices already include it
    # For prices that change each day, name a series with known_ahead: 1d and published: "16:00".
    buy_price:  # in pounds, not pence
      default: 0.19
      periods: [{start: "00:30", end: "05:30", value: 0.12}, {start: "16:00", end: "19:00", value: 0.34}]
    daily_fee: 0.48
    sell_price: 0.1
    export_kw: 3.68
