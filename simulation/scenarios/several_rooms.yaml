# A wheeled robot in a flat, where one anchor's 2 GHz signal goes through the walls.
version: 1
world: flat
seed: 1
duration_s: 40
route: [[2.2, 5.0], [2.2, 2.6], [9.0, 2.4], [6.4, 2.9], [6.4, 5.6], [9.6, 5.6]]
antenna: {x: 0.1, z: 1.2}
sounder: {bandwidth_hz: 2.0e+9, tones: 320}
