title: Sigenergy SigenStor and Sigen Hybrid
sources:
  - https://github.com/TypQxQ/Sigenergy-Local-Modbus/blob/51d505c0335dd892a790f4acccbdb29b630b1620/Modbus_reference_documentation/Sigenergy%20Modbus%20Protocol%20EN_V2.9.pdf
  - https://github.com/TypQxQ/Sigenergy-Local-Modbus/blob/51d505c0335dd892a790f4acccbdb29b630b1620/custom_components/sigen/modbusregisterdefinitions.py
  - https://github.com/openWB/core/blob/3039a21010759129b7dd182df0e7e183fed28baa/packages/modules/devices/sigenergy/sigenergy/bat.py
notes:
  - The installer must turn Modbus TCP on. Unit 247 is the whole plant.
unit: 247
read_gap: 30

# The manual reads these with function 4, and evcc and openWB with 3.
registers:
  work_mode: {address: 30003, table: input}
  meter_online: {address: 30004, table: input}
  meter_power: {address: 30005, table: input, type: s32, scale: 0.001}
  soc: {address: 30014, table: input, scale: 0.001}
  battery_power: {address: 30037, table: input, type: s32, scale: 0.001}
  rated_charge: {address: 30068, table: input, type: u32, scale: 0.001, missing: 0xFFFFFFFF}
  rated_discharge: {address: 30070, table: input, type: u32, scale: 0.001, missing: 0xFFFFFFFF}
  imported: {address: 30260, table: input, type: u64, scale: 0.01}
  exported: {address: 30264, table: input, type: u64, scale: 0.01}
  remote: {address: 40029}
  mode: {address: 40031}
  # The limits hold in every mode, so a release must lift them.
  charge_limit: {address: 40032, type: u32, scale: 0.001, missing: 0xFFFFFFFF, put_back: true}
  discharge_limit: {address: 40034, type: u32, scale: 0.001, missing: 0xFFFFFFFF, put_back: true}

recognise:
  work_mode: {at_most: 9}
  soc: {at_most: 1000}
  rated_charge: {at_least: 1}
  remote: [0, 1]
ratings: {charge_kw: rated_charge, discharge_kw: rated_discharge}
readings:
  soc: soc
  battery_kw: battery_power
  grid_kw: {add: meter_power, when: {meter_online: 1}}
  imported_kwh: {add: imported, when: {meter_online: 1}}
  exported_kwh: {add: exported, when: {meter_online: 1}}

# Modes 4 and 5 use solar power first, where 3 and 6 may turn it down.
hold:
  charge: [charge_limit: $magnitude, mode: 4, remote: 1]
  discharge: [discharge_limit: $magnitude, mode: 5, remote: 1]
  rest: [mode: 1, remote: 1]
release: [remote: 0, mode: 2, charge_limit: rated_charge, discharge_limit: rated_discharge]
held_when: {remote: 1}
watchdog: null
