# An L-shaped laboratory with one anchor. The site file omits furniture and scatterers.
version: 1
walls:
  - [0.0, 0.0, 10.0, 0.0]
  - [10.0, 0.0, 10.0, 4.5]
  - [10.0, 4.5, 6.5, 4.5]
  - [6.5, 4.5, 6.2, 7.5]
  - [6.2, 7.5, 0.0, 7.0]
  - [0.0, 7.0, 0.0, 0.0]
floor: 0.0
ceiling: 3.0
furniture:
  - [2.5, 0.45, 4.3, 0.45]
  - [0.5, 4.2, 0.5, 5.6]
scatterers:
  - [3.6, 3.6, 1.1]
  - [9.3, 0.7, 1.8]
  - [5.6, 6.8, 0.9]
anchors:
  - {id: 1, position: [1.4, 1.9, 2.0]}
