# A wheeled robot that listens to four synchronised anchors, each with a delay of its own.
version: 1
world: hall_four_anchors
seed: 1
duration_s: 40
route: [[2.0, 2.0], [10.0, 2.0], [9.0, 6.0], [3.0, 5.5], [2.0, 2.0]]
antenna: {x: 0.1, z: 1.2}
sounder: {output: tdoa, range_sigma_m: 0.07, anchor_delay_sigma_m: 0.1}
channel: {max_order: 1}
