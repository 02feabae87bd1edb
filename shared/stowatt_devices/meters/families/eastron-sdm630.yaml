title: Eastron SDM630 and SDM72 V2
sources:
  - https://github.com/volkszaehler/mbmd/blob/fb8f9c22f1210740ac89064fb55610613bba3f78/meters/rs485/sdm.go
  - https://github.com/openWB/core/blob/3039a21010759129b7dd182df0e7e183fed28baa/packages/modules/common/sdm.py
  - https://github.com/OpenEMS/openems/tree/0e4ea8881f78f46b6a7cd05ce570c35de334c113/io.openems.edge.meter.eastron
read_gap: 20

registers:
  power: {address: 0x34, table: input, type: f32, scale: 0.001}
  imported: {address: 0x48, table: input, type: f32}
  exported: {address: 0x4A, table: input, type: f32}
readings: {grid_kw: power, imported_kwh: imported, exported_kwh: exported}
