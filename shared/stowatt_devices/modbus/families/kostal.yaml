title: Kostal Plenticore
sources:
  - https://github.com/evcc-io/evcc/blob/b29b49e3056ead3c99ff1f4711b2bb17083114b0/templates/definition/meter/kostal-plenticore-gen2.yaml
  - https://github.com/OpenEMS/openems/blob/0e4ea8881f78f46b6a7cd05ce570c35de334c113/io.openems.edge.kostal/src/io/openems/edge/kostal/plenticore/ess/KostalManagedEssImpl.java
  - https://github.com/openWB/core/blob/3039a21010759129b7dd182df0e7e183fed28baa/packages/modules/devices/kostal/kostal_plenticore/bat.py
  - https://github.com/OpenEMS/openems/blob/0e4ea8881f78f46b6a7cd05ce570c35de334c113/io.openems.edge.pvinverter.kostal/doc/BA_KOSTAL_Interface_MODBUS-TCP_SunSpec.pdf
notes:
  - The installer must set battery control to external, by Modbus. If its time-out is not 30 s, give
    watchdog_seconds.
  - The meter must be at the grid connection (position 2). At position 1 it shows the load instead.
port: 1502
unit: 71
word_order: low-first
other_word_order_when: {byte_order: 1}

# evcc reads SunSpec model 802. The other sources use these, which need no scan.
registers:
  byte_order: {address: 5}
  meter_power: {address: 252, type: f32, scale: 0.001}
  soc: {address: 514, scale: 0.01}
  rated_power: {address: 531, scale: 0.001}
  battery_power: {address: 582, type: s16, scale: 0.001, sign: -1}
  product: {address: 768, type: text, words: 32}
  power: {address: 1034, type: f32, scale: 0.001, sign: -1}

recognise: {product: {like: PLENTICORE*}}
ratings: {charge_kw: rated_power, discharge_kw: rated_power}
readings:
  soc: soc
  battery_kw: battery_power
  grid_kw: meter_power

hold:
  charge: &steps [power: $power]
  discharge: *steps
  rest: *steps
# Only the watchdog gives control back. Until then the battery rests.
release: [power: 0]
watchdog: {fed_by: power, seconds: 30}
