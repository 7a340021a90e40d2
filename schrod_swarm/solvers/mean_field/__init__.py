"""The Nash equilibrium of a swarm that pays for its own density."""
