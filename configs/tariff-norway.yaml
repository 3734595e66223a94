# A Norwegian home: a spot price, a grid fee by day and night, and capacity steps on the mean of three days.
# Every figure is an example, and the load is synthetic. Take your own from your bill.
name: tariff-norway
timezone: Europe/Oslo
currency: NOK
location: {latitude: 59.9, longitude: 10.7, country: "NO"}

assets:
  home: {type: load, power_kw: {default: 2, periods: [{start: "17:00", end: "19:00", value: 7}]}}
  battery: {type: battery, capacity_kwh: 13, charge_kw: 5, discharge_kw: 5}
  grid:
    type: grid
    vat: 0.25  # so every price below is without it
    buy_price: 0.7  # for the spot price, name a series with known_ahead: 1d and published: "13:00"
    buy_fee:  # energiledd, with the electricity tax
      default: 0.28
      periods: [{days: weekdays, start: "06:00", end: "22:00", holidays: exclude, value: 0.37}]
    monthly_fee: 39
    demand_charges:
      - name: capacity  # kapasitetsledd
        interval: 1h
        mean_of_days: 3  # the highest hour of each of the month's three highest days
        steps:
          - {up_to_kw: 2, fee: 100}
          - {up_to_kw: 5, fee: 160}
          - {up_to_kw: 10, fee: 260}
          - {up_to_kw: 15, fee: 360}
          - {fee: 460}
