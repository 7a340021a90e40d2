"""What the swarm is asked to do. Each kind of mission is one `Objective`."""
