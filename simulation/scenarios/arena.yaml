# Wi-Fi and odometry in a sports arena (Moro and Mehrpouyan).
# The exponent is the paper's. It gives no plan, route or shadowing, so those are our own.
version: 1
world: arena
seed: 1
duration_s: 240
route: [[7, 6], [33, 6], [33, 20], [7, 20], [7, 6]]
platform: {rate_hz: 10, speed_m_s: 0.7, scale_sigma: 0.03, drift_sigma_deg_m: 0.9, slip_m: 0.02, slip_deg: 0.9}
antenna: {z: 0.2}
wifi: {exponent: 1.71, shadowing_db: 2.0, noise_db: 1.5, offset_sigma_db: 1.0, scan_s: 1.0}
parameters: {wifi.moro.exponent: 1.71}
