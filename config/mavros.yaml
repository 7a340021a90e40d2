# Multicopters through MAVROS, for 3-D problems. THIS PROFILE HAS NOT BEEN FLOWN.
# All drones must share one local origin. Take off and switch to offboard mode yourself: zero
# commands are sent before swarm/start, which is the stream that PX4 asks for.
/**:
  ros__parameters:
    agents: [drone_0, drone_1]
    pose_type: pose
    pose_topic: mavros/local_position/pose
    command_type: twist_stamped
    command_topic: mavros/setpoint_velocity/cmd_vel
    command_frame: world  # MAVROS reads it as east, north, up, whatever its frame_id
    drive: holonomic
    drift: emulated
    radius: 0.4
    pose_error: 0.1
    max_speed: 1.0
    max_acceleration: 2.0
    latency: 0.3
    pose_timeout: 0.5
    require_link: true
    # fence: [-5.0, 5.0, -5.0, 5.0, 0.5, 3.0]
