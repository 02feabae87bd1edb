title: SMA Sunny Island and Sunny Boy Storage
sources:
  - https://github.com/OpenEMS/openems/blob/0e4ea8881f78f46b6a7cd05ce570c35de334c113/io.openems.edge.sma/doc/SMA_Modbus-TI-en-28.xlsx
  - https://github.com/OpenEMS/openems/blob/0e4ea8881f78f46b6a7cd05ce570c35de334c113/io.openems.edge.sma/src/io/openems/edge/sma/ess/sunnyisland/EssSmaSunnyIslandImpl.java
  - https://github.com/openWB/core/blob/3039a21010759129b7dd182df0e7e183fed28baa/packages/modules/devices/sma/sma_sunny_island/bat.py
notes:
  - Turn the Modbus TCP server on, and forecast-based charging off.
  - The setpoint cannot be read back, so a lost write shows only as a shortfall.
unit: 3

registers:
  device_class: {address: 30051, type: u32}
  imported: {address: 30581, type: u32, scale: 0.001, missing: 0xFFFFFFFF}
  exported: {address: 30583, type: u32, scale: 0.001, missing: 0xFFFFFFFF}
  ac_power: {address: 30775, type: s32, scale: 0.001, sign: -1, missing: 0x80000000}
  soc: {address: 30845, type: u32, scale: 0.01, missing: 0xFFFFFFFF}
  import_power: {address: 30865, type: s32, scale: 0.001, missing: 0x80000000}
  export_power: {address: 30867, type: s32, scale: 0.001, missing: 0x80000000}
  charging: {address: 31393, type: u32, scale: 0.001, missing: 0xFFFFFFFF}
  discharging: {address: 31395, type: u32, scale: 0.001, missing: 0xFFFFFFFF}
  power: {address: 40149, type: s32, scale: 0.001, sign: -1, write_only: true}
  remote: {address: 40151, type: u32, write_only: true}

recognise: {device_class: 8007}
# No rating is used: in a cluster of three Sunny Islands, 30231 is that of one.
readings:
  soc: soc
  battery_kw: [ac_power, {add: charging, subtract: discharging}]
  grid_kw: {add: import_power, subtract: export_power}
  imported_kwh: imported
  exported_kwh: exported

# OpenEMS writes the power first, and openWB the switch. The first write here replaces a stale
# setpoint, and the last serves a device that takes none until it is switched.
hold:
  charge: &steps [power: $power, remote: 802, power: $power]
  discharge: *steps
  rest: *steps
release: [remote: 803]
# Some have a time-out (41195), but it is a setting, and may be set to keep the last value.
watchdog: null
refresh_seconds: 30
