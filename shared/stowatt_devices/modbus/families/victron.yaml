title: Victron ESS, through a GX device
sources:
  - https://github.com/victronenergy/dbus_modbustcp/blob/24c50db72fba3d9fabda051493ae1a836019e619/attributes.csv
  - https://github.com/openWB/core/blob/3039a21010759129b7dd182df0e7e183fed28baa/packages/modules/devices/victron/victron/bat.py
  - https://github.com/evcc-io/evcc/blob/b29b49e3056ead3c99ff1f4711b2bb17083114b0/templates/definition/meter/victron-energy.yaml
notes:
  - It needs Venus OS 3.50 or later, ESS in an optimised mode, Dynamic ESS off, and Modbus TCP writable.
  - The setpoint is the grid's, so between control steps the battery takes up changes of the load,
    in a stop too.
  - Modbus cannot clear the override. A release sets it to the owner's grid setpoint, and a later
    change of that setting may not count until the GX device restarts.
unit: 100

registers:
  serial: {address: 800, type: text, words: 6}
  grid_l1: {address: 820, type: s16, scale: 0.001}
  grid_l2: {address: 821, type: s16, scale: 0.001}
  grid_l3: {address: 822, type: s16, scale: 0.001}
  battery_power: {address: 842, type: s16, scale: 0.001}
  soc: {address: 843, scale: 0.01}
  owners_setpoint: {address: 2700, type: s16, scale: 0.001, flash: true}  # Only read.
  setpoint: {address: 2716, type: s32, scale: 0.001}
  ess_mode: {address: 2902}

recognise: {serial: {like: "????????????"}, ess_mode: [1, 2, 3]}
readings:
  soc: soc
  battery_kw: battery_power
  grid_kw: {add: [grid_l1, grid_l2, grid_l3]}

sets_grid_power: true
hold:
  charge: &steps [setpoint: $power]
  discharge: *steps
  rest: *steps
release: [setpoint: owners_setpoint]
watchdog: null
