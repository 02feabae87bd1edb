# Mappings for known devices. Each was checked against messages that such a device sent.
amsleser:
  power_kw: [{path: data.P, scale: 0.001}, {path: data.PO, scale: 0.001, sign: -1}]
  imported_kwh: {path: data.tPI}
  exported_kwh: {path: data.tPO}
  time: {path: t}

dsmr-p1:
  format: dsmr
  power_kw: [{path: "1-0:1.7.0"}, {path: "1-0:2.7.0", sign: -1}]
  imported_kwh: [{path: "1-0:1.8.1"}, {path: "1-0:1.8.2"}]
  exported_kwh: [{path: "1-0:2.8.1"}, {path: "1-0:2.8.2"}]
  time: {path: "0-0:1.0.0"}

dsmr-reader:
  power_kw: [{path: electricity_currently_delivered}, {path: electricity_currently_returned, sign: -1}]
  imported_kwh: [{path: electricity_delivered_1}, {path: electricity_delivered_2}]
  exported_kwh: [{path: electricity_returned_1}, {path: electricity_returned_2}]
  time: {path: timestamp}

home-assistant:
  power_kw: {topic: "{topic}/state", scale: 0.001}
  time: {topic: "{topic}/last_updated"}
  unit: {topic: "{topic}/unit_of_measurement", expect: W}
  stale_seconds: 60  # A state is not sent again while it is unchanged.

shelly-em1:
  partial: true
  power_kw: {topic: "{topic}/events/rpc", path: "params.em1:{channel}.act_power", scale: 0.001}
  imported_kwh: {topic: "{topic}/events/rpc", path: "params.em1data:{channel}.total_act_energy", scale: 0.001}
  exported_kwh: {topic: "{topic}/events/rpc", path: "params.em1data:{channel}.total_act_ret_energy", scale: 0.001}
  time: {topic: "{topic}/events/rpc", path: params.ts}
  counter_stale_seconds: 90  # The counters come once a minute.

shelly-pro3em:
  power_kw: {topic: "{topic}/status/em:0", path: total_act_power, scale: 0.001}
  imported_kwh: {topic: "{topic}/status/emdata:0", path: total_act, scale: 0.001}
  exported_kwh: {topic: "{topic}/status/emdata:0", path: total_act_ret, scale: 0.001}
  counter_stale_seconds: 90

# The user's script names the section. `Time` has no zone, and may be in 1970.
tasmota-sml:
  power_kw: {path: "*.Power_curr", scale: 0.001}
  imported_kwh: {path: "*.Total_in"}
  exported_kwh: {path: "*.Total_out"}

victron-venus:
  power_kw: {topic: "N/{topic}/system/0/Ac/Grid/L{channel}/Power", path: value, scale: 0.001}
  channels: [1, 2, 3]
  keep_alive: "R/{topic}/keepalive"
  stale_seconds: 45  # An unchanged value comes again only with a keep-alive.
