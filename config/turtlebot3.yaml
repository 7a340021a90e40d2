# TurtleBot3 Burger. For a Waffle use radius 0.22, max_speed and max_wheel_speed 0.26,
# wheel_separation 0.287 and max_turn_rate 1.82.
# This base has no command timeout: it drives on if its controller is killed or the link drops.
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
    radius: 0.125  # from the middle of the axle to the furthest corner
    pose_error: 0.02  # raise it for long runs: odometry drifts
    max_speed: 0.209
    max_turn_rate: 2.6
    max_wheel_speed: 0.209  # the motors ignore a command above this
    wheel_separation: 0.16
    max_acceleration: 1.0
    max_turn_acceleration: 6.0
    latency: 0.1
    pose_timeout: 0.5
    # scan_topic: scan  # also keep clear of what the laser sees
    scan_pose: [-0.032, 0.0, 0.0]
