# A wheeled robot with plain ranges to four anchors, which read 0.2 m long.
version: 1
world: hall_four_anchors
seed: 1
duration_s: 40
route: [[2.0, 2.0], [10.0, 2.0], [9.0, 6.0], [3.0, 5.5], [2.0, 2.0]]
antenna: {x: 0.1, z: 1.2}
sounder: {output: range}
channel: {max_order: 1, length_offset_m: 0.2}
