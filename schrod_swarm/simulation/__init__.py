"""A simulated world, and whole missions flown in it without ROS."""
