"""Thin rclpy adapters, and the one description of the ROS graph."""
