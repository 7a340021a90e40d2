"""The latest of each transform in a TF tree, and a robot's pose as a chain of them."""

from collections.abc import Sequence

from schrod_swarm.control.supervision.poses import PoseSample, Quaternion, turned
from schrod_swarm.control.supervision.reasons import Diagnostic, Reason

_LONGEST_CHAIN = 32
_SLOW_LINK = 3.0
"""Seconds by which a link above the robot's own, such as a localiser's, may be behind that one."""


class TransformTree:
    """Each link is its child's pose in its parent's frame. A static one has the stamp -1."""

    def __init__(self) -> None:
        self.links: dict[str, PoseSample] = {}

    def add(self, child: str, link: PoseSample) -> None:
        self.links[child.lstrip("/")] = link


def look_up(
    trees: Sequence[TransformTree], frame: str, base: str
) -> tuple[PoseSample | Diagnostic, str]:
    """The pose of `base` in `frame`, and the child of the moving link nearest to the base.

    The pose has that link's stamp: a localiser dates its own link ahead, which says nothing of the
    pose's age. The first tree that knows a frame's parent is believed.
    """
    rising, falling = _to_root(trees, base), _to_root(trees, frame)
    joint = next((name for name in rising if name in falling), None)
    if joint is None or frame == base:
        return Reason.NO_TRANSFORM(frame=frame, base=base), ""
    up, down = (list(chain.items())[: list(chain).index(joint)] for chain in (rising, falling))
    stamps = {child: link.stamp for child, link in up + down if link and link.stamp >= 0}
    stamp = next(iter(stamps.values()), 0)
    for child, other in stamps.items():
        if other and (stamp - other) / 1e9 > _SLOW_LINK:
            return Reason.OLD_TRANSFORM(frame=child, seconds=(stamp - other) / 1e9), ""
    pose = PoseSample(stamp, frame, (0.0, 0.0, 0.0))
    for link in [*(link for _, link in up if link), *(_inverse(k) for _, k in down[::-1] if k)]:
        if not any(link.orientation):
            return Reason.BAD_QUATERNION(), ""
        x, y, z = (
            a + b
            for a, b in zip(link.position, turned(link.orientation, pose.position), strict=True)
        )
        pose = PoseSample(stamp, frame, (x, y, z), _product(link.orientation, pose.orientation))
    return pose, next(iter(stamps), "")


def _to_root(trees: Sequence[TransformTree], frame: str) -> dict[str, PoseSample | None]:
    """Each frame from this one up, with the link to its parent."""
    chain: dict[str, PoseSample | None] = {}
    while frame not in chain and len(chain) < _LONGEST_CHAIN:
        link = chain[frame] = next((t.links[frame] for t in trees if frame in t.links), None)
        frame = frame if link is None else link.frame.lstrip("/")
    return chain


def _inverse(link: PoseSample) -> PoseSample:
    x, y, z, w = link.orientation
    if not any(link.orientation):
        return link
    a, b, c = turned((-x, -y, -z, w), link.position)
    return PoseSample(link.stamp, "", (-a, -b, -c), (-x, -y, -z, w))


def _product(p: Quaternion, q: Quaternion) -> Quaternion:
    (a, b, c, d), (x, y, z, w) = p, q
    return (
        d * x + a * w + b * z - c * y,
        d * y + b * w + c * x - a * z,
        d * z + c * w + a * y - b * x,
        d * w - a * x - b * y - c * z,
    )
