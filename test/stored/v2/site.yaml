version: 2
floor: 0.0
ceiling: 2.9
anchors:
  - {id: 1, position: [1.2, 1.6, 1.9]}
wall_materials:
  - {at: [4.5, 0.0], pass_loss_db: 7.5, reflection_loss_db: 0.0, excess_length_m: 0.12}
  - {at: [9.0, 2.0], reflection_loss_db: 9.0}
walls:
  - [0.0, 0.0, 9.0, 0.0]
  - [9.0, 0.0, 9.0, 4.0]
