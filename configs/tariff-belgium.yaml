# A Flemish home: day and night prices, and a capacity charge on the month's highest quarter of an hour.
# Every figure is an example, and the load and the sun are synthetic. Take your own from your bill.
name: tariff-belgium
timezone: Europe/Brussels
step: 15min
currency: EUR

assets:
  home: {type: load, power_kw: {default: 0.4, periods: [{start: "18:00", end: "18:45", value: 5}]}}
  roof: {type: pv, power_kw: {default: 0, periods: [{start: "10:00", end: "15:00", value: 2}]}}
  battery: {type: battery, capacity_kwh: 7, charge_kw: 3, discharge_kw: 3}
  grid:
    type: grid
    vat: 0.06  # so every price below is without it
    buy_price: {default: 0.11, periods: [{days: weekdays, start: "07:00", end: "22:00", value: 0.14}]}
    buy_fee: 0.12  # distribution, excise and levies
    sell_price: 0.03
    export_kw: 5
    monthly_fee: 6
    demand_charges:
      # The bill takes a yearly price on the mean of twelve monthly peaks. So each month's peak costs a
      # twelfth of that price in all, and it is charged here in the month that sets it.
      - {name: capacity, price: 4.2, interval: 15min, min_kw: 2.5}
