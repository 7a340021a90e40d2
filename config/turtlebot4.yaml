# TurtleBot4. Its base restricts reversing, and halts by itself 0.5 s after the last command.
/**:
  ros__parameters:
    # One line for each robot: its namespace, and the x, y and yaw at which its odometry is zero.
    # Write every number with a decimal point, as ROS wants.
    start_poses:
      robot_0: [-1.5, 0.5, 0.0]
      robot_1: [1.5, -0.5, 3.14]
    pose_type: odometry
    command_type: twist_stamped  # twist on Humble
    drive: differential
    drift: emulated
    allow_reverse: false
    radius: 0.175
    pose_error: 0.02  # raise it for long runs: odometry drifts
    max_speed: 0.306
    max_turn_rate: 1.9
    max_acceleration: 0.9
    max_turn_acceleration: 6.0
    latency: 0.1
    pose_timeout: 0.5
    # scan_topic: scan  # also keep clear of what the laser sees
    scan_pose: [-0.04, 0.0, 1.5708]  # its laser faces left
