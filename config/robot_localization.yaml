# robot_localization publishes map -> odom, and our pose is one of its inputs.
# Give this file to our launch file and to an ekf_node named ekf_map.
/**:
  ros__parameters:
    tf_broadcast: false

/**/ekf_map:
  ros__parameters:
    two_d_mode: true
    map_frame: map
    odom_frame: odom
    base_link_frame: base_footprint
    world_frame: map
    # The pose is stamped with its measurement's time, which has passed when it arrives.
    smooth_lagged_data: true
    history_length: 1.0

    # Each row is x, y, z; the rows are position, angle, speed, turn rate and acceleration.
    odom0: odom
    odom0_config: [false, false, false,
                   false, false, false,
                   true,  true,  false,
                   false, false, true,
                   false, false, false]
    odom1: odometry/radio
    odom1_config: [true,  true,  false,
                   false, false, true,
                   false, false, false,
                   false, false, false,
                   false, false, false]
