# A base that moves in any direction, seen by motion capture. Put in your own figures.
/**:
  ros__parameters:
    agents: [robot_0, robot_1]
    pose_type: pose
    pose_topic: /vrpn_mocap/{agent}/pose
    command_type: twist
    drive: holonomic
    drift: emulated
    radius: 0.15
    pose_error: 0.01
    max_speed: 0.5
    max_acceleration: 1.5
    latency: 0.1
    pose_timeout: 0.3
    # fence: [-2.5, 2.5, -2.5, 2.5]
