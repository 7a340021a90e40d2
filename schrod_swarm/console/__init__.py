"""The operator's console without its ROS: what is known of a swarm, a server and a page."""
