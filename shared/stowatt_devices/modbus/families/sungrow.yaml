title: Sungrow SH hybrid inverters
sources:
  - https://github.com/evcc-io/evcc/blob/b29b49e3056ead3c99ff1f4711b2bb17083114b0/templates/definition/meter/sungrow-hybrid.yaml
  - https://github.com/mkaiser/Sungrow-SHx-Inverter-Modbus-Home-Assistant/blob/63beec6770e8275670cdf01437cb305817f32988/modbus_sungrow.yaml
  - https://github.com/openWB/core/blob/3039a21010759129b7dd182df0e7e183fed28baa/packages/modules/devices/sungrow/sungrow_sh/bat.py
notes:
  - Use the inverter's own LAN port if it has one. A WiNet-S dongle needs recent firmware.
word_order: low-first

# Sungrow's manual numbers each register one higher.
registers:
  device_type: {address: 4999, table: input}
  signed_power: {address: 5213, table: input, type: s32, scale: 0.001, sign: -1, missing: 0x7FFFFFFF}
  rated_power: {address: 5627, table: input, scale: 0.1, missing: 0xFFFF}
  flows: {address: 13000, table: input, missing: 0xFFFF}
  export_power: {address: 13009, table: input, type: s32, scale: 0.001, sign: -1, missing: 0x7FFFFFFF}
  # Unsigned in older firmware, and negative in charging in newer.
  power_size: {address: 13021, table: input, type: s16, absolute: true, scale: 0.001, missing: 0x7FFF}
  level: {address: 13022, table: input, scale: 0.001, missing: 0xFFFF}
  ems_mode: {address: 13049, put_back: true}
  command: {address: 13050}
  power: {address: 13051, scale: 0.001}
  max_soc: {address: 13057, scale: 0.001, missing: 0xFFFF}
  min_soc: {address: 13058, scale: 0.001, missing: 0xFFFF}

recognise: {device_type: {at_least: 0x0D00, at_most: 0x0EFF}}
ratings: {charge_kw: rated_power, discharge_kw: rated_power}
# The energy counters are left out: their step of 0.1 kWh is 0.4 kW of a quarter-hour's demand.
readings:
  # evcc takes the level as it is. mkaiser shows that it spans the inverter's own range of charge.
  soc: [{add: level, between: [min_soc, max_soc]}, level]
  battery_kw:
    - {add: power_size, when: {flows: {bits: 2}}}
    - {subtract: power_size, when: {flows: {bits: 4}}}
    - signed_power
    - {add: power_size, when: {power_size: 0}}
  grid_kw: export_power

hold:
  charge: [power: $magnitude, command: 0xAA, ems_mode: 2]
  discharge: [power: $magnitude, command: 0xBB, ems_mode: 2]
  rest: [command: 0xCC, ems_mode: 2]
release: [command: 0xCC, ems_mode: 0]
held_when: {ems_mode: [2, 3, 4]}
# Mode 3 has a heartbeat at 13079, but reports differ on when it lapses, and on whether it can be set.
watchdog: null
