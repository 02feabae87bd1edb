title: Huawei SUN2000 with LUNA2000
sources:
  - https://github.com/evcc-io/evcc/blob/b29b49e3056ead3c99ff1f4711b2bb17083114b0/templates/definition/meter/huawei-sun2000-hybrid.yaml
  - https://github.com/wlcrs/huawei-solar-lib/blob/873c1b3b664e1eadad731cf65901dfb54749c529/src/huawei_solar/registers.py
  - https://github.com/wlcrs/huawei_solar/blob/1fd5bd5b605f7236cd0349bb1a6f7c2f52a5cd60/services.py
notes:
  - Turn Modbus TCP on with the installer's account. Reached without a dongle, the unit is often 0.
  - The battery is rested by a forced discharge of 0 W, which no source describes.
timeout_seconds: 10
connect_delay_seconds: 1
read_gap: 20

registers:
  model: {address: 30000, type: text, words: 15}
  rated_charge: {address: 37046, type: u32, scale: 0.001, missing: 0xFFFFFFFF}
  rated_discharge: {address: 37048, type: u32, scale: 0.001, missing: 0xFFFFFFFF}
  meter_online: {address: 37100}
  meter_power: {address: 37113, type: s32, scale: 0.001, sign: -1, missing: 0x7FFFFFFF}
  # evcc reads this as unsigned, and huawei-solar-lib as signed with the sign dropped.
  exported: {address: 37119, type: s32, absolute: true, scale: 0.01, missing: 0x7FFFFFFF}
  imported: {address: 37121, type: s32, scale: 0.01, missing: 0x7FFFFFFF}
  soc: {address: 37760, scale: 0.001, missing: 0xFFFF}
  battery_power: {address: 37765, type: s32, scale: 0.001, missing: 0x7FFFFFFF}
  minutes: {address: 47083, scale: 60}
  grid_charging: {address: 47087, put_back: true}
  command: {address: 47100}
  ends_by: {address: 47246}  # 0: by time. 1: at a state of charge, with no timer.
  charge_power: {address: 47247, type: u32, scale: 0.001}
  discharge_power: {address: 47249, type: u32, scale: 0.001}

recognise: {model: {like: SUN2000*}}
ratings: {charge_kw: rated_charge, discharge_kw: rated_discharge}
readings:
  soc: soc
  battery_kw: battery_power
  grid_kw: {add: meter_power, when: {meter_online: 1}}
  imported_kwh: {add: imported, when: {meter_online: 1}}
  exported_kwh: {add: exported, when: {meter_online: 1}}

hold:
  charge: [ends_by: 0, minutes: $timer, grid_charging: 1, charge_power: $magnitude, command: 1]
  discharge: [ends_by: 0, minutes: $timer, discharge_power: $magnitude, command: 2]
  # Command 0, "stop", would return the battery to its own control.
  rest: [ends_by: 0, minutes: $timer, discharge_power: 0, command: 2]
release: [command: 0]
held_when: {command: [1, 2]}
watchdog: {fed_by: [minutes, command]}
