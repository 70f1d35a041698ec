# A road tunnel with a slight bend, lamps and signs, after Mahler et al. (2017).
# The paper gives no plan, so the measures are our own. The anchor rides on the leading car.
version: 1
walls:
  - [-20.0, 0.0, 60.0, 0.0]
  - [60.0, 0.0, 200.0, 1.4]
  - [-20.0, 9.5, 60.0, 9.5]
  - [60.0, 9.5, 200.0, 10.9]
floor: 0.0
ceiling: 4.8
scatterers:
  - [-15.0, 8.5, 4.6]
  - [0.0, 1.8, 4.6]
  - [15.0, 8.5, 4.6]
  - [30.0, 1.8, 4.6]
  - [45.0, 8.5, 4.6]
  - [60.0, 1.8, 4.6]
  - [75.0, 8.5, 4.6]
  - [90.0, 1.8, 4.6]
  - [105.0, 8.5, 4.6]
  - [120.0, 1.8, 4.6]
  - [135.0, 8.5, 4.6]
  - [150.0, 1.8, 4.6]
  - [165.0, 8.5, 4.6]
  - [28.0, 0.3, 1.8]
  - [52.0, 9.2, 2.2]
  - [83.0, 0.6, 1.8]
  - [118.0, 9.2, 2.2]
  - [141.0, 4.7, 4.3]
anchors:
  - {id: 1, position: [90.0, 3.6, 1.8]}
moving_anchors:
  - {id: 1, velocity_m_s: [14.0, 0.14]}
