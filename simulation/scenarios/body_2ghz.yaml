# Wilding's set-up: a walker with a chest antenna, two anchors and a heading sensor.
version: 1
world: lab_two_anchors
seed: 1
duration_s: 40
route: [[2.5, 2.5], [5.0, 1.4], [8.6, 1.5], [8.6, 3.3], [5.2, 3.2], [4.6, 5.2], [2.0, 5.6], [2.5, 2.5]]
platform: {kind: walker, speed_m_s: 0.6, heading_sigma_deg: 3}
antenna: {z: 1.3}
sounder: {bandwidth_hz: 2.0e+9, tones: 320}
parameters: {field_of_view_deg: 270.0}
