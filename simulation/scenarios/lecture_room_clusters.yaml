# Lai's measurement campaign: a 60 GHz acquisition every 40 cm, with clusters that can be resolved.
# The clusters are the room's diffuse power here, so little other dense multipath is added, and
# paths bounce once, as in the paper's table. The floor, which it lacks, loses 14 dB.
version: 1
world: lecture_room
seed: 1
duration_s: 60
route: [[2.5, 5.0], [7.5, 5.0], [7.5, 11.0], [2.5, 11.0], [2.5, 5.0]]
antenna: {z: 1.6}
platform: {speed_m_s: 0.4}
channel: {max_order: 1, reflection_loss_db: 14.0, dense_db: -30.0}
sounder: {preset: lai, rate_hz: 1.0, snr_db: 60.0}
