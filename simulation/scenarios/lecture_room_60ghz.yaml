# A wheeled robot and one anchor, with Lai's switched 60 GHz horn arrays in a lecture room.
version: 1
world: lecture_room
seed: 1
duration_s: 30
route: [[2.5, 5.0], [7.5, 5.0], [7.5, 11.0], [2.5, 11.0], [2.5, 5.0]]
antenna: {z: 1.6}
channel: {max_order: 2, dense_db: -5.0}
sounder: {preset: lai, snr_db: 35.0}
