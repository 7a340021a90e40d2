"""The control law of each kind of mission, and its arrays in a policy file."""
