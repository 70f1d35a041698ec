# A wheeled robot, one anchor and a 2 GHz sounder.
version: 1
world: lab
seed: 1
duration_s: 40
route: [[2.5, 2.5], [5.0, 1.4], [8.6, 1.5], [8.6, 3.3], [5.2, 3.2], [4.6, 5.2], [2.0, 5.6], [2.5, 2.5]]
antenna: {x: 0.1, z: 1.2}
sounder: {bandwidth_hz: 2.0e+9, tones: 320}
