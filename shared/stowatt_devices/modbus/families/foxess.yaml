title: FoxESS H3 Smart and H3 Pro
sources:
  - https://github.com/evcc-io/evcc/blob/b29b49e3056ead3c99ff1f4711b2bb17083114b0/templates/definition/meter/fox-ess-h3-smart.yaml
  - https://github.com/nathanmarlor/foxess_modbus/tree/90046fec051a6839bcfb468d4b4f340a89f721c8/custom_components/foxess_modbus/entities
  - https://github.com/solakon-de/solakon-one-homeassistant/blob/c8b875bf4cd1fdb9ac7ec2fe9d325744145b9e78/custom_components/solakon_one/remote_control.py
  - https://github.com/evcc-io/evcc/blob/b29b49e3056ead3c99ff1f4711b2bb17083114b0/templates/definition/meter/fox-ess-avocado.yaml
notes:
  - Remove the app's strategy periods, which use the same registers.
  - Test in sunshine too. That the setpoint is the battery's, and not the inverter's, is known only
    from other models with the same registers.
unit: 247

# The energy counters are left out: their scale depends on the model and the firmware.
registers:
  model: {address: 30000, type: text, words: 15}
  soc: {address: 37612, scale: 0.01}
  meter_power: {address: 38814, type: s32, scale: 0.0001, sign: -1}
  rated_power: {address: 39053, type: s32, scale: 0.001}
  battery_power: {address: 39237, type: s32, scale: 0.001, sign: -1}
  remote: {address: 46001}
  timeout: {address: 46002}
  power: {address: 46003, type: s32, scale: 0.001, sign: -1}

recognise: {model: {like: ["H3-*-Smart*", "H3-*-M*", "[HP]3-Pro-*", "P3-*-SH*"]}}
ratings: {charge_kw: rated_power, discharge_kw: rated_power}
readings:
  soc: soc
  battery_kw: battery_power
  grid_kw: meter_power

# evcc and foxess_modbus write 1, which sets the inverter's output, solar power included.
# 5 is "on, a positive power discharges, and the target is the battery".
hold:
  charge: &steps [timeout: $timer, power: $power, remote: 5]
  discharge: *steps
  rest: *steps
release: [remote: 0]
held_when: {remote: {bits: 1}}
watchdog: {fed_by: [power, remote]}
