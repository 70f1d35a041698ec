# A start for your robot's parameter file. All values but the site are the defaults, and
# docs/parameters.md lists the rest. `mpc-localization locate --params` reads the same file.
/**:
  ros__parameters:
    # site: /absolute/path/to/site.yaml
    global_frame_id: map
    odom_frame_id: odom
    base_frame_id: base_footprint

    # Values left at zero are taken from TF, where it has the antenna's frame.
    antenna:
      x: 0.0
      y: 0.0
      z: 0.0
      yaw_deg: 0.0
    field_of_view_deg: 360.0

    # Without a start pose the whole site is searched.
    set_initial_pose: false
    initial_pose:
      x: 0.0
      y: 0.0
      yaw: 0.0
