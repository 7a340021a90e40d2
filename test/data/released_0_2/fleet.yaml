/**:
  ros__parameters:
    agents: [robot_0, robot_1]
    drive: differential
    drift: emulated
    radius: 0.08
    max_speed: 0.3
    max_turn_rate: 2.0
    max_acceleration: 1.0
    latency: 0.1
    pose_topic: odom
    command_type: twist_stamped
    start_poses:
      robot_0: [-0.4, 0.2, 0.0]
      robot_1: [0.3, -0.3, 1.5]
