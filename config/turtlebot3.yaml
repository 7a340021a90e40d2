# TurtleBot3 Burger. For a Waffle use radius 0.22, max_speed 0.26 and max_turn_rate 1.82.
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
    radius: 0.11
    max_speed: 0.22
    max_turn_rate: 2.84
    max_acceleration: 1.0
    max_turn_acceleration: 6.0
    latency: 0.1
    pose_timeout: 0.5
