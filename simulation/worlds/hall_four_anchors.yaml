# A plain hall with an anchor in each corner, as range-only UWB systems need.
version: 1
walls:
  - [0.0, 0.0, 12.0, 0.0]
  - [12.0, 0.0, 12.0, 8.0]
  - [12.0, 8.0, 0.0, 8.0]
  - [0.0, 8.0, 0.0, 0.0]
floor: 0.0
ceiling: 3.5
anchors:
  - {id: 1, position: [0.4, 0.5, 2.2]}
  - {id: 2, position: [11.5, 0.4, 2.2]}
  - {id: 3, position: [11.6, 7.5, 2.2]}
  - {id: 4, position: [0.5, 7.6, 2.2]}
