# A robot with two tags 1 m apart, whose ranges give its yaw before it moves.
version: 1
world: hall_four_anchors
seed: 1
duration_s: 40
route: [[2.0, 2.0], [10.0, 2.0], [9.0, 6.0], [3.0, 5.5], [2.0, 2.0]]
antenna: {z: 1.2}
tags:
  - {tag: front, position: [0.5, 0.0, 1.2]}
  - {tag: rear, position: [-0.5, 0.0, 1.2]}
sounder: {output: range}
channel: {max_order: 1}
