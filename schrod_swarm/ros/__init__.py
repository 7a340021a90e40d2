"""Everything that speaks ROS. No other package imports rclpy or a message type."""
