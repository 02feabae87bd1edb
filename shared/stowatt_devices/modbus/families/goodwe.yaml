title: GoodWe ET, EH, BT and BH
sources:
  - https://github.com/evcc-io/evcc/blob/b29b49e3056ead3c99ff1f4711b2bb17083114b0/templates/definition/meter/goodwe-hybrid.yaml
  - https://github.com/marcelblijleven/goodwe/blob/66dfcdd9cd947bfd799f2bddb40b4e05ba9db6f6/goodwe/et.py
  - https://github.com/OpenEMS/openems/blob/0e4ea8881f78f46b6a7cd05ce570c35de334c113/io.openems.edge.goodwe/src/io/openems/edge/goodwe/common/enums/EmsPowerMode.java
notes:
  - It needs Modbus TCP, from a LAN dongle or an RS-485 gateway. The older dongles speak only UDP.
  - A discharge has priority over solar power, which the inverter may turn down.
unit: 247
read_gap: 10

registers:
  rated_power: {address: 35001, scale: 0.001, missing: 0xFFFF}
  serial: {address: 35003, type: text, words: 8}
  battery_power: {address: 35182, type: s32, scale: 0.001, sign: -1}
  meter_online: {address: 36004}
  exported: {address: 36015, type: f32, scale: 0.001}
  imported: {address: 36017, type: f32, scale: 0.001}
  meter_power: {address: 36025, type: s32, scale: 0.001, sign: -1}
  soc: {address: 37007, scale: 0.01, missing: 0xFFFF}
  mode: {address: 47511}
  power: {address: 47512, scale: 0.001}

recognise:
  serial: {like: ["*ETU*", "*ETL*", "*ETR*", "*ETT*", "*ETC*", "*EHU*", "*EHR*", "*EHB*", "*BTU*", "*BTC*", "*BHU*", "*BHN*"]}
ratings: {charge_kw: rated_power, discharge_kw: rated_power}
readings:
  soc: soc
  battery_kw: battery_power
  grid_kw: {add: meter_power, when: {meter_online: 1}}
  imported_kwh: {add: imported, when: {meter_online: 1}}
  exported_kwh: {add: exported, when: {meter_online: 1}}

# evcc charges in mode 2, whose power is that from the grid. In 11 and 12 it is the battery's.
hold:
  charge: [power: $magnitude, mode: 11]
  discharge: [power: $magnitude, mode: 12]
  rest: [mode: 8]
release: [mode: 1, power: 0]
held_when: {mode: {at_least: 2}}
watchdog: null
