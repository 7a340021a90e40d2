"""All that a plan for robots with bodies starts from."""

from dataclasses import dataclass

from schrod_swarm.arrays import Array


@dataclass(frozen=True, eq=False)
class Crowd:
    t: float
    """Seconds since the mission started."""
    ids: Array
    positions: Array
    """Of the robots that can move."""
    parked: Array
    """True for those that have come to rest at the end of an earlier plan."""
    bodies: Array
    """The radius of the disc that each takes up."""
    top_speeds: Array
    obstacles: Array
    """A row of position and radius for each thing to keep clear of that is not on the map."""
    blocked: Array
    """Points on the edges along which a robot could not get on, for no known reason."""
    seed: int
