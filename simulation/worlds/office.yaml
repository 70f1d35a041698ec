# An office of 12 x 8 m with a side room and three access points.
version: 1
walls:
  - [0.0, 0.0, 12.0, 0.0]
  - [12.0, 0.0, 12.0, 8.0]
  - [12.0, 8.0, 0.0, 8.0]
  - [0.0, 8.0, 0.0, 0.0]
  - [9.0, 8.0, 9.0, 5.5]
  - [9.0, 5.5, 11.0, 5.5]
access_points:
  - {bssid: "02:00:00:00:01:01", position: [0.6, 0.8, 1.0]}
  - {bssid: "02:00:00:00:01:02", position: [11.4, 1.2, 1.0]}
  - {bssid: "02:00:00:00:01:03", position: [5.5, 7.4, 1.0]}
