"""Numerics for agents beyond the paper's: any drift, states without noise, states that wrap."""
