title: SolarEdge StorEdge and Home Hub
sources:
  - https://github.com/WillCodeForCats/solaredge-modbus-multi/blob/f0ab4b129928bac1e0167ab4e89c6f6a5ded2e2b/doc/Power-Control-Open-Protocol-for-SolarEdge-Inverters.pdf
  - https://github.com/WillCodeForCats/solaredge-modbus-multi/blob/f0ab4b129928bac1e0167ab4e89c6f6a5ded2e2b/custom_components/solaredge_modbus_multi/hub.py
  - https://github.com/evcc-io/evcc/blob/b29b49e3056ead3c99ff1f4711b2bb17083114b0/templates/definition/meter/solaredge-hybrid.yaml
  - https://github.com/openWB/core/blob/3039a21010759129b7dd182df0e7e183fed28baa/packages/modules/devices/solaredge/solaredge/bat.py
notes:
  - The inverter takes one Modbus connection at a time. Only its first battery and meter are read.
  - After the watchdog has lapsed, the last power may limit the battery until the next release.
port: 1502
word_order: low-first
read_gap: 20

# evcc rewrites the mode and a limit every 30 s, but solaredge-modbus-multi warns that changing
# any of these often may damage the flash. The budget is a million writes in ten years.
writes_per_day: 270
registers:
  manufacturer: {address: 40004, type: text, words: 16}
  meter_model: {address: 40188}
  meter_power: {address: 40206, type: s16, scale: 0.001, sign: -1, exponent: power_sf, missing: 0x8000}
  power_sf: {address: 40210, type: s16}
  exported: {address: 40226, type: u32, word_order: high-first, scale: 0.001, exponent: energy_sf, missing: 0}
  imported: {address: 40234, type: u32, word_order: high-first, scale: 0.001, exponent: energy_sf, missing: 0}
  energy_sf: {address: 40242, type: s16}
  control_mode: {address: 0xE004, flash: true, put_back: true}
  ac_charging: {address: 0xE005, flash: true, put_back: true}
  default_mode: {address: 0xE00A, flash: true, put_back: true}
  timeout: {address: 0xE00B, type: u32, flash: true, put_back: true}
  mode: {address: 0xE00D, flash: true}
  charge_limit: {address: 0xE00E, type: f32, scale: 0.001, flash: true}
  discharge_limit: {address: 0xE010, type: f32, scale: 0.001, flash: true}
  rated_charge: {address: 0xE144, type: f32, scale: 0.001, missing: 0xFF7FFFFF}
  rated_discharge: {address: 0xE146, type: f32, scale: 0.001, missing: 0xFF7FFFFF}
  battery_power: {address: 0xE174, type: f32, scale: 0.001, missing: 0xFF7FFFFF}
  soc: {address: 0xE184, type: f32, scale: 0.01, missing: 0xFF7FFFFF}

recognise: {manufacturer: {like: SolarEdge*}, soc: {at_least: 0}}
ratings: {charge_kw: rated_charge, discharge_kw: rated_discharge}
readings:
  soc: soc
  battery_kw: battery_power
  grid_kw: {add: meter_power, when: {meter_model: [201, 202, 203, 204]}}
  imported_kwh: {add: imported, when: {meter_model: [201, 202, 203, 204]}}
  exported_kwh: {add: exported, when: {meter_model: [201, 202, 203, 204]}}

# Modes: 0 off, 3 charge, 4 discharge, 7 self-consumption. They count only in control mode 4.
hold:
  charge:
    [control_mode: 4, default_mode: 7, timeout: $timer, ac_charging: 1, charge_limit: $magnitude, mode: 3]
  discharge: [control_mode: 4, default_mode: 7, timeout: $timer, discharge_limit: $magnitude, mode: 4]
  rest: [control_mode: 4, default_mode: 7, timeout: $timer, mode: 0]
release: [mode: 7, charge_limit: rated_charge, discharge_limit: rated_discharge]
held_when: {control_mode: 4, mode: [0, 1, 2, 3, 4, 5]}
watchdog: {fed_by: mode}
