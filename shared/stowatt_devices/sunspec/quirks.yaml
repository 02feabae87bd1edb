# Known departures from the SunSpec models. An entry applies if the device's manufacturer and model,
# in its model 1, contain these words. Each rests on its sources, and not on a test of the hardware.
- manufacturer: Fronius
  model: GEN24
  quirks:
    battery_power: [3, 4]  # Unless the modules' names say otherwise.
  sources:
    - https://github.com/evcc-io/evcc/blob/0316f24abba2075c8ff85d4d8f5dbbf2b66dbaf1/templates/definition/meter/fronius-gen24.yaml

- manufacturer: Fronius
  model: Symo Hybrid
  quirks:
    battery_power: dc-less-solar  # The battery's own module has no sign.
  sources:
    - https://github.com/evcc-io/evcc/issues/19078

- manufacturer: FranklinWH
  quirks:
    ac_is_grid: true
    battery_power: dc  # Its one port claims to be solar, and reads zero.
    percent_setpoint: true
    revert_timer: false  # It counts down, and ends nothing.
  sources:
    - https://github.com/david2069/franklinwh-modbus/blob/4448e1c275bcf31187b4c95bf239ed75a55d9d50/docs/FRANKLINWH_SUNSPEC_QUIRKS.md
    - https://github.com/david2069/franklinwh-modbus/blob/1b71eaed8444599053c4d5cb7776faf1946c3497/docs/DER_CONTROL_REFERENCE.md
    - https://github.com/david2069/franklinwh-modbus/blob/00ade21642fd70ab749b551c027b261b97adb5c9/docs/SUNSPEC_SNAPSHOT_2026-10-20_V12R02B60D00.md

- manufacturer: Kostal
  quirks:
    battery_power: bank
  sources:
    - https://github.com/evcc-io/evcc/blob/015151755794216d2e372cba69768516688c8479/templates/definition/meter/kostal-plenticore.yaml

- manufacturer: SolarEdge
  quirks:
    meter_sign: -1
  sources:
    - https://github.com/evcc-io/evcc/blob/00cbf5ce368cc9203e7dc214efcc68482b828fdd/templates/definition/meter/solaredge-hybrid.yaml
    - https://github.com/sdeigm/uni-meter/issues/78
