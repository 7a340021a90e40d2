"""What can be said of a problem without flying it: its stability, and its forecast."""
