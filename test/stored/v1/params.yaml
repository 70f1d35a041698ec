/**:
  ros__parameters:
    global_frame_id: map
    odom_frame_id: odom
    base_frame_id: base_footprint
    antenna:
      x: 0.0
      y: 0.0
      z: 1.2
      yaw_deg: 0.0
    field_of_view_deg: 360.0
    set_initial_pose: false
    initial_pose:
      x: 0.0
      y: 0.0
      yaw: 0.0
