"""The graph of processes as plain data, and the two ways to start it."""
