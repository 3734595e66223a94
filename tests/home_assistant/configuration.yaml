homeassistant:
  name: Test home
  latitude: 63.4305
  longitude: 10.3951
  elevation: 10
  time_zone: Europe/Oslo
  unit_system: metric
  currency: NOK
  country: "NO"
api:
websocket_api:
auth:
onboarding:
config:
recorder:
  commit_interval: 1
history:
sensor:
energy:

# The controls of a synthetic inverter.
input_select:
  inverter_mode:
    options: [Self use, Follow, Hold, Force charge, Force discharge]
  guarded_mode:  # which the manual's automation watches
    options: [Self use, Follow, Hold, Force charge, Force discharge]
automation: !include automations.yaml
input_number:
  inverter_power: {min: -3000, max: 3000, step: 100, initial: 0, unit_of_measurement: W}
  inverter_reserve: {min: 5, max: 100, step: 1, initial: 5, unit_of_measurement: "%"}
mqtt:
  - number:
      name: Deaf power
      command_topic: deaf/set
      state_topic: deaf/state
      min: -3000
      max: 3000
      unit_of_measurement: W
