# The robot loses its radio for 5 s, and is later carried across the room.
version: 1
world: world.yaml
seed: 1
duration_s: 40
route: [[2.5, 2.5], [5.0, 1.4], [8.6, 1.5], [8.6, 3.3], [5.2, 3.2], [4.6, 5.2], [2.0, 5.6], [2.5, 2.5]]
antenna: {x: 0.1, z: 1.2}
sounder: {bandwidth_hz: 2.0e+9, tones: 320}
outages:
  - {start_s: 8, end_s: 13}
kidnaps:
  - {time_s: 22, to: [2.2, 4.4, -80]}
