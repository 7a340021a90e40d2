# The wheeled robots that gazebo.launch.py builds. They are placed at random unless named here.
/**:
  ros__parameters:
    drive: differential
    drift: emulated
    radius: 0.1
    max_speed: 0.5
    max_turn_rate: 3.0
    max_acceleration: 1.5
    max_turn_acceleration: 8.0
    latency: 0.1
    pose_timeout: 1.0
