title: SMA Sunny Tripower Smart Energy
sources:
  - https://github.com/evcc-io/evcc/blob/b29b49e3056ead3c99ff1f4711b2bb17083114b0/templates/definition/meter/sma-hybrid.yaml
  - https://github.com/Optic00/ha-modbus-akku-adapter/blob/76a12d2f9cd1bcb36835e27b34087455b379aebc/docs/modbus-register-referenz.md
  - https://github.com/OpenEMS/openems/blob/0e4ea8881f78f46b6a7cd05ce570c35de334c113/io.openems.edge.sma/src/io/openems/edge/sma/ess/stpxx3se/battery/SmaBatteryImpl.java
notes:
  - Turn the Modbus TCP server on, and forecast-based charging off.
  - evcc forces a charge this way, but one owner measured that it charges only from a surplus, and
    discharges only into a load. If the test fails, try the family sma.
unit: 3

registers:
  device_class: {address: 30051, type: u32}
  rated_power: {address: 30231, type: u32, scale: 0.001, missing: 0xFFFFFFFF}
  imported: {address: 30581, type: u32, scale: 0.001, missing: 0xFFFFFFFF}
  exported: {address: 30583, type: u32, scale: 0.001, missing: 0xFFFFFFFF}
  soc: {address: 30845, type: u32, scale: 0.01, missing: 0xFFFFFFFF}
  import_power: {address: 30865, type: s32, scale: 0.001, missing: 0x80000000}
  export_power: {address: 30867, type: s32, scale: 0.001, missing: 0x80000000}
  charging: {address: 31393, type: u32, scale: 0.001, missing: 0xFFFFFFFF}
  discharging: {address: 31395, type: u32, scale: 0.001, missing: 0xFFFFFFFF}
  mode: {address: 40236, type: u32, write_only: true}
  min_charge: {address: 40793, type: u32, scale: 0.001, write_only: true}
  max_charge: {address: 40795, type: u32, scale: 0.001, write_only: true}
  min_discharge: {address: 40797, type: u32, scale: 0.001, write_only: true}
  max_discharge: {address: 40799, type: u32, scale: 0.001, write_only: true}
  grid_target: {address: 40801, type: s32, write_only: true}

recognise: {device_class: 8009}
ratings: {charge_kw: rated_power, discharge_kw: rated_power}
readings:
  soc: soc
  battery_kw: {add: charging, subtract: discharging}
  grid_kw: {add: import_power, subtract: export_power}
  imported_kwh: imported
  exported_kwh: exported

# The six take effect only as a set. Modes: 2289 charge, 2290 discharge, 2424 default.
hold:
  charge:
    [mode: 2289, min_charge: $magnitude, max_charge: $magnitude, min_discharge: 0, max_discharge: 0, grid_target: 0]
  discharge:
    [mode: 2290, min_charge: 0, max_charge: 0, min_discharge: $magnitude, max_discharge: $magnitude, grid_target: 0]
  rest: [mode: 2424, min_charge: 0, max_charge: 0, min_discharge: 0, max_discharge: 0, grid_target: 0]
release:
  [mode: 2424, min_charge: 0, max_charge: rated_power, min_discharge: 0, max_discharge: rated_power, grid_target: 0]
watchdog: {fed_by: mode, seconds: 300}
refresh_seconds: 30
