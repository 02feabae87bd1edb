# Known departures from the SunSpec models. An entry applies if the device's manufacturer and model,
# in its model 1, contain these words. Each rests on its sources, and not on a test of the hardware.
- manufacturer: Fronius
  model: GEN24
  quirks:
    battery_power: [3, 4]
    grid_charge_switch: false
  sources:
    - https://github.com/evcc-io/evcc/blob/0316f24abba2075c8ff85d4d8f5dbbf2b66dbaf1/templates/definition/meter/fronius-gen24.yaml
    - https://github.com/evcc-io/evcc/pull/18386

- manufacturer: SolarEdge
  quirks:
    meter_sign: -1
  sources:
    - https://github.com/evcc-io/evcc/blob/00cbf5ce368cc9203e7dc214efcc68482b828fdd/templates/definition/meter/solaredge-hybrid.yaml
    - https://github.com/sdeigm/uni-meter/issues/78
