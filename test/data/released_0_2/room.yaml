image: room.pgm
resolution: 0.1
origin: [-1.2, -0.8, 0.1]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.196
