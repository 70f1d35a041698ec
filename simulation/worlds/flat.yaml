# Three rooms and a hall, with one anchor in a corner room. The site file omits the materials.
version: 2
walls:
  - [0.0, 0.0, 11.0, 0.0]
  - [11.0, 0.0, 11.0, 7.5]
  - [11.0, 7.5, 0.0, 7.2]
  - [0.0, 7.2, 0.0, 0.0]
  - [4.4, 0.0, 4.4, 2.0]
  - [4.4, 3.2, 4.4, 7.32]
  - [4.4, 4.2, 5.8, 4.2]
  - [7.0, 4.2, 11.0, 4.2]
  - [8.2, 4.2, 8.2, 5.0]
  - [8.2, 6.2, 8.2, 7.42]
floor: 0.0
ceiling: 2.6
wall_materials:  # plasterboard, but for the two lengths of brick; the outer walls block
  - {at: [4.4, 1.0], pass_loss_db: 3.0, reflection_loss_db: 9.0, excess_length_m: 0.02}
  - {at: [4.4, 5.5], pass_loss_db: 3.0, reflection_loss_db: 9.0, excess_length_m: 0.02}
  - {at: [5.1, 4.2], pass_loss_db: 8.0, excess_length_m: 0.08}
  - {at: [9.5, 4.2], pass_loss_db: 8.0, excess_length_m: 0.08}
  - {at: [8.2, 4.6], pass_loss_db: 3.0, reflection_loss_db: 9.0, excess_length_m: 0.02}
  - {at: [8.2, 6.8], pass_loss_db: 3.0, reflection_loss_db: 9.0, excess_length_m: 0.02}
furniture:
  - [0.5, 1.0, 0.5, 2.4]
  - [7.5, 0.5, 9.5, 0.5]
scatterers:
  - [3.6, 6.4, 1.2]
  - [10.2, 3.4, 0.9]
anchors:
  - {id: 1, position: [1.2, 5.9, 1.9]}
