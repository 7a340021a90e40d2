"""Langevin integration, drive models and the safety filter: arrays in, arrays out."""
