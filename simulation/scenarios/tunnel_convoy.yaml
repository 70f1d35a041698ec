# Two cars in a tunnel with Mahler's 5.7 GHz sounder, for track and report; not for locate.
# Six snapshots, 0.717 ms apart, come every 10 ms. The site shows where the leading car starts.
version: 1
world: tunnel
seed: 1
duration_s: 1
route: [[10.0, 3.0], [150.0, 3.4]]
antenna: {z: 1.8}
platform: {kind: free, speed_m_s: 12.0, rate_hz: 100}
channel: {max_order: 2, reflection_loss_db: 3.0, cross_section_m2: 100.0, dense_db: -36.0, dense_decay_ns: 100}
sounder: {preset: mahler, rate_hz: 100, burst: 6, burst_interval_s: 0.717e-3, snr_db: 70.0}
