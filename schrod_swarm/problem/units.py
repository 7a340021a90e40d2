"""The unit of each key, the units that people write after numbers, and values that betray one."""

import math
import re
from collections.abc import Iterator

from schrod_swarm.errors import ProblemError, brief

_KEYS = {
    "m": "goal_radius clearance resolution radius fence pose_error wheel_separation goals x y z",
    "s": "horizon duration time_limit latency pose_timeout clock_tolerance",
    "rad": "yaw",
    "m/s": "speed max_speed max_wheel_speed",
    "rad/s": "max_turn_rate",
    "m/s^2": "max_acceleration",
    "rad/s^2": "max_turn_acceleration",
    "Hz": "rate",
    "GB": "memory_limit",
    "fractions": "tolerance threshold free_thresh occupied_thresh",
}
_UNIT_OF = {key: unit for unit, keys in _KEYS.items() for key in keys.split()}
_SPELLINGS: dict[str, dict[str, float]] = {
    "m": {
        "m meter meters metre metres": 1,
        "cm": 0.01,
        "mm": 0.001,
        "km": 1000,
        "in inch inches": 0.0254,
        "ft foot feet": 0.3048,
    },
    "s": {
        "s sec secs second seconds": 1,
        "ms msec": 1e-3,
        "us µs μs": 1e-6,
        "min mins minute minutes": 60,
        "h hr hour hours": 3600,
    },
    "rad": {"rad radian radians": 1, "deg degree degrees °": math.pi / 180},
    "m/s": {"mps": 1, "kmh kph": 1 / 3.6, "mph": 0.44704},
    "rad/s": {"rpm": math.pi / 30},
    "Hz": {"Hz hz": 1, "kHz": 1000},
    "GB": {"GB G gb": 1, "MB mb": 1e-3, "GiB": 2**30 / 1e9, "MiB": 2**20 / 1e9},
    "fractions": {"% percent": 0.01},
}
_UNITS = {
    word: (unit, size)
    for unit, sizes in _SPELLINGS.items()
    for words, size in sizes.items()
    for word in words.split()
}
_QUANTITY = re.compile(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?) *([^\d\s.].*)")

_PLAUSIBLE: dict[str, tuple[float, str]] = {
    "speed": (10, "cm/s mm/s"),
    "max_speed": (10, "cm/s mm/s"),
    "max_wheel_speed": (10, "cm/s mm/s"),
    "max_turn_rate": (15, "deg/s"),
    "max_acceleration": (40, "cm/s^2 mm/s^2"),
    "max_turn_acceleration": (100, "deg/s^2"),
    "latency": (2, "ms"),
    "pose_timeout": (30, "ms"),
    "clock_tolerance": (30, "ms"),
    "radius": (3, "cm mm"),
    "wheel_separation": (3, "cm mm"),
    "pose_error": (1, "cm mm"),
    "resolution": (1.5, "cm mm"),
    "yaw": (2 * math.pi + 0.01, "deg"),
}
"""By key: the most that a robot of a swarm is likely to have, and what a larger number is in."""


def unit_of(key: str) -> str:
    """Empty if it has none. A key may come after those that it is under, as in 'swarm: rate'."""
    return "" if key.startswith("parameters") else _UNIT_OF.get(key.rpartition(" ")[2], "")


def _measure(word: str) -> tuple[str, float] | None:
    """The SI unit of the same kind as this one, and how many of those it is."""
    word = re.sub(r"/(px|pixel|cell)$", "", word.replace(" ", ""))
    if word in _UNITS:
        return _UNITS[word]
    found = re.fullmatch(r"([^/]+)/([a-z]+)(\^2|\*\*2|²|2|/s)?", word)
    if not found or found[1] not in _UNITS or _UNITS.get(found[2], "?")[0] != "s":
        return None
    (unit, size), seconds = _UNITS[found[1]], _UNITS[found[2]][1]
    return (f"{unit}/s^2", size / seconds**2) if found[3] else (f"{unit}/s", size / seconds)


def without_unit(key: str, text: str) -> str:
    """`30 cm` becomes `0.3`, if the key is a length. Text with no unit is left as it is."""
    found = _QUANTITY.fullmatch(text.strip())
    if not found or not (measure := _measure(found[2])):
        return text
    (unit, size), wanted = measure, unit_of(key)
    number = f"{float(found[1]) * size:.15g}"
    if unit == wanted:
        return number
    if wanted:
        raise ProblemError(f"{key}: {brief(text)} cannot be turned into {wanted}; give {wanted}")
    raise ProblemError(f"{key}: it takes no unit; for {brief(text)} in {unit}, write {number}")


def without_suffix(name: str, value: object) -> tuple[str, str] | None:
    """For `latency_ms: 100`, the key `latency` and the value that means the same."""
    key, _, word = name.rpartition("_")
    unit, size = _measure(word) or ("?", 0)
    try:
        return (key, f"{float(str(value)) * size:g}") if unit == unit_of(key) else None
    except ValueError:
        return None


def doubt_unit(key: str, value: float) -> Iterator[str]:
    """A warning, if this value is almost surely in another unit than its key's."""
    limit, others = _PLAUSIBLE.get(key.rpartition(" ")[2], (math.inf, ""))
    if math.isfinite(value) and abs(value) > limit:
        meant = [
            f"{float(without_unit(key, f'{value} {u}')):.4g} for {value:g} {u}"
            for u in others.split()
        ]
        yield f"{key}: {value:g} {unit_of(key)} is unlikely; write {', or '.join(meant)}"
