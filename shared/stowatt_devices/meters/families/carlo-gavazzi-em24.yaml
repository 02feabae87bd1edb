title: Carlo Gavazzi EM24 E1 and EM300 series
sources:
  - https://github.com/volkszaehler/mbmd/blob/fb8f9c22f1210740ac89064fb55610613bba3f78/meters/rs485/carlogavazzi-em24_e1.go
  - https://github.com/OpenEMS/openems/tree/0e4ea8881f78f46b6a7cd05ce570c35de334c113/io.openems.edge.meter.carlo.gavazzi
word_order: low-first

# The energy counters are left out: their step of 0.1 kWh is 0.4 kW of a quarter-hour's demand.
registers:
  power: {address: 0x28, table: input, type: s32, scale: 0.0001}
readings: {grid_kw: power}
