"""What the nodes tell each other on the internal topics under `swarm/`."""
