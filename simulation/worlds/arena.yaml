# The open floor of a sports arena, 40 x 26 m, with three access points.
version: 1
walls:
  - [0.0, 0.0, 40.0, 0.0]
  - [40.0, 0.0, 40.0, 26.0]
  - [40.0, 26.0, 0.0, 26.0]
  - [0.0, 26.0, 0.0, 0.0]
access_points:
  - {bssid: "02:00:00:00:03:01", position: [4.0, 3.0, 1.0]}
  - {bssid: "02:00:00:00:03:02", position: [36.0, 3.0, 1.0]}
  - {bssid: "02:00:00:00:03:03", position: [20.0, 23.0, 1.0]}
