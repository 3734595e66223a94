# An American business: time-of-use energy, a demand charge with a ratchet, and another on summer afternoons.
# Every figure is an example, and the load is synthetic. Take your own from your bill, or give `urdb: FILE`.
name: tariff-usa
timezone: America/Denver
step: 15min
currency: USD
location: {latitude: 39.7, longitude: -105.0, country: US}

assets:
  works:
    type: load
    power_kw:
      default: 30
      periods:
        - {days: weekdays, start: "15:00", end: "16:00", value: 140}
        - {days: weekdays, start: "07:00", end: "18:00", value: 90}
  battery: {type: battery, capacity_kwh: 200, charge_kw: 60, discharge_kw: 60}
  grid:
    type: grid
    buy_price:
      default: 0.06
      periods: [{days: weekdays, start: "14:00", end: "19:00", holidays: exclude, value: 0.11}]
    energy_tiers: {per: month, tiers: [{up_to_kwh: 20000, price: 0.02}, {price: 0.01}]}  # on top of that
    monthly_fee: 60
    demand_charges:
      - name: distribution
        interval: 15min
        tiers: [{up_to_kw: 100, price: 8}, {price: 6}]
        # At least 60% of the highest demand of the eleven months before. Your bills give those months.
        ratchet: {share: 0.6, months: 11, earlier_peaks_kw: {2024-07: 180, 2024-12: 135}}
      - name: summer peak
        interval: 15min
        price: 15
        when: [{months: [6, 7, 8, 9], days: weekdays, start: "14:00", end: "19:00", holidays: exclude}]
