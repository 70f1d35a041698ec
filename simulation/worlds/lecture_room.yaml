# The 19 x 10 m lecture room of Lai et al. (2019), with the surfaces of their Table I.
# The ceiling's height and the transmitter's place on its wall are our own choice.
version: 1
walls:
  - [0.0, 0.0, 10.0, 0.0]
  - [10.0, 0.0, 10.0, 19.0]
  - [10.0, 19.0, 0.0, 19.0]
  - [0.0, 19.0, 0.0, 0.0]
floor: 0.0
ceiling: 3.2
materials:
  walls: [tx3_bottom_wall, tx1_right_wall, tx1_top_wall, tx2_left_wall]
  ceiling: tx1_ceiling
anchors:
  - {id: 1, position: [3.5, 0.6, 2.5], yaw_deg: 90.0}
