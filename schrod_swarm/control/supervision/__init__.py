"""Decides whether a robot may move, from plain data and a given time."""
