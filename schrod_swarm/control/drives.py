"""From a wanted velocity in the world to a command in the body frame, within the limits.

A command is a row: the linear velocity along each body axis, then the turn rate.
"""

import numpy as np

from schrod_swarm.arrays import Array, capped, norms
from schrod_swarm.control.fleet import Fleet

_CRAWL = 0.02
"""m/s. Below this a wheeled robot cares less and less where it points."""


def rotated(vectors: Array, angles: Array) -> Array:
    """Turn the first two components about the vertical."""
    if vectors.shape[1] < 2 or not angles.any():
        return vectors
    cos, sin, result = np.cos(angles), np.sin(angles), vectors.copy()
    result[:, 0] = cos * vectors[:, 0] - sin * vectors[:, 1]
    result[:, 1] = sin * vectors[:, 0] + cos * vectors[:, 1]
    return result


def wrapped(angles: Array) -> Array:
    with np.errstate(invalid="ignore"):  # NumPy 1.21 warns of a heading that is not yet known
        return (angles + np.pi) % (2 * np.pi) - np.pi


def follow(
    fleet: Fleet, velocities: Array, headings: Array, period: float, facing: Array | None = None
) -> Array:
    """The commands that come closest to these velocities. At rest, wheels turn toward `facing`."""
    body = rotated(velocities, -headings)
    commands = np.zeros((len(body), body.shape[1] + 1))
    if fleet.drive == "holonomic":
        for axis, column in enumerate(body.T):  # NumPy copies short rows slowly
            commands[:, axis] = column
        return commands
    aim = (
        body
        if facing is None
        else np.where(body.any(axis=1, keepdims=True), body, rotated(facing, -headings))
    )
    bearing = np.arctan2(aim[:, 1], aim[:, 0])
    if fleet.allow_reverse:
        bearing = wrapped(2 * bearing) / 2
    speed = body[:, 0] * np.cos(bearing) ** 2  # turn first, then drive
    commands[:, 0] = speed if fleet.allow_reverse else np.maximum(speed, 0)
    size = np.abs(bearing)
    rate = size / (2 * (period + fleet.latency))  # the gain that the delay leaves well damped
    if np.isfinite(fleet.max_turn_acceleration):
        rate = np.minimum(rate, np.sqrt(fleet.max_turn_acceleration * size))
    care = np.minimum(norms(aim) / _CRAWL, 1)
    commands[:, -1] = np.sign(bearing) * np.minimum(rate * care, fleet.max_turn_rate)
    if np.isfinite(fleet.max_wheel_speed):  # slow both alike, which keeps the curve
        commands /= np.maximum(_wheel_speed(fleet, commands) / fleet.max_wheel_speed, 1)[:, None]
    return commands


def _wheel_speed(fleet: Fleet, commands: Array) -> Array:
    return norms(commands[:, :-1]) + np.abs(commands[:, -1]) * fleet.wheel_separation / 2


def ramp(fleet: Fleet, commands: Array, previous: Array, dt: float) -> Array:
    """Move from the previous commands toward these, no faster than the accelerations allow."""
    if np.isinf(fleet.max_acceleration) and np.isinf(fleet.max_turn_acceleration):
        return commands
    change = commands - previous
    linear = capped(change[:, :-1], fleet.max_acceleration * dt)
    ramped = previous + np.hstack(
        [linear, capped(change[:, -1:], fleet.max_turn_acceleration * dt)]
    )
    if fleet.drive == "differential" and np.isfinite(fleet.max_wheel_speed):
        # Speed and turn change at different rates. The one that grows waits for the other to fall.
        excess = np.maximum(_wheel_speed(fleet, ramped) - fleet.max_wheel_speed, 0)
        for axis, lever in ((0, 1), (-1, fleet.wheel_separation / 2)):
            grown = np.maximum(np.abs(ramped[:, axis]) - np.abs(previous[:, axis]), 0)
            cut = np.minimum(grown, excess / lever)
            ramped[:, axis] -= np.sign(ramped[:, axis]) * cut
            excess -= cut * lever
    return ramped
