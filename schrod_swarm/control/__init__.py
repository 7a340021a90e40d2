"""Poses in, commands out, on plain arrays. The nodes and `simulate` share all of it."""
