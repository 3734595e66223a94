# A Victron GX device with ESS in mode 2, in which the GX regulates the grid to a set-point.
# UNTRIED ON REAL EQUIPMENT. The addresses are from Victron's Modbus TCP register list.
# Switch Modbus TCP on, and Dynamic ESS off. Victron states no time-out for these registers, so a command
# stands until it is replaced, and the site file must say accept_no_expiry.
name: Victron GX (ESS mode 2)
device_id: 100

readings:  # a list of addresses is summed
  grid: {address: [820, 821, 822], type: int16}  # positive for import
  load: {address: [817, 818, 819]}
  pv: {address: [808, 809, 810, 811, 812, 813, 850]}
  battery: {address: 842, type: int16, scale: -1}  # the register is positive when it charges
  charge: {address: 843, unit: "%"}

registers:  # value = raw x scale
  grid_set_point: {address: 2716, type: int32, volatile: true}  # 2700 does the same, but is stored
  most_discharge: {address: 2704, scale: 10}
  most_feed_in: {address: 2706, type: int16, scale: 100}

battery:  # a register that a mode leaves out takes its value under own
  own: {grid_set_point: 0, most_discharge: discharge_rating_w}
  hold: {most_discharge: 0}
  charge: {grid_set_point: grid_w}
  discharge: {grid_set_point: grid_w}

pv:
  own: {most_feed_in: -100}  # no limit. If your connection has one, copy this file and put it here
  curtail: {most_feed_in: export_w}
