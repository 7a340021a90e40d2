"""Maps drawn for the tests."""

import numpy as np
import yaml
from PIL import Image

import schrod_swarm as ss
from schrod_swarm.problem.occupancy import OccupancyMap


def write_map(folder, pixels, image="map.png", **keys):
    """`pixels` is as an image has them: row 0 at the top."""
    Image.fromarray(np.asarray(pixels, dtype=np.uint8)).save(folder / image)
    entries = {"image": image, "resolution": 0.05, "origin": [0, 0, 0], "negate": 0}
    entries |= {"occupied_thresh": 0.65, "free_thresh": 0.196, **keys}
    (folder / "map.yaml").write_text(yaml.safe_dump(entries))
    return folder / "map.yaml"


def mission(folder, free, goals, map_keys=None, **keys):
    """`free[i, j]` is column i and row j from the bottom."""
    path = write_map(folder, np.where(free.T[::-1], 254, 0), **(map_keys or {}))
    return ss.Problem(
        map=path, goals=goals, **{"goal_radius": 0.3, "clearance": 0.15, "speed": 0.3, **keys}
    )


def on_map(free, **keys):
    """The same with no file, and with cells of 5 cm."""
    grid = OccupancyMap(np.where(free, 0, 100).astype(np.int8), 0.05, (0, 0, 0))
    return ss.Problem(
        map=grid.to_source(), **{"goal_radius": 0.3, "clearance": 0.2, "speed": 0.22, **keys}
    )


def serpentine(lanes, length, width):
    """One corridor that folds back on itself, between walls one cell thick."""
    free = np.ones((length, lanes * width), dtype=bool)
    for lane in range(1, lanes):
        free[slice(width, None) if lane % 2 == 0 else slice(None, -width), lane * width] = False
    return free


def clutter(seed, size=140):
    rng, free = np.random.default_rng(seed), np.ones((size, size), dtype=bool)
    for _ in range(size // 6):
        (x, y) = rng.integers(0, size, 2)
        (w, h) = rng.permutation([rng.integers(1, 8), rng.integers(5, 50)])
        free[x : x + w, y : y + h] = False
    free[size // 2 - 10 : size // 2 + 10, size // 2 - 10 : size // 2 + 10] = True
    return free


def mixed_floor(wide_door=True):
    """Small and wide robots cross a wall at x = 7 m. Its doors are 0.7 and 1.5 m wide."""
    free = np.ones((280, 180), dtype=bool)
    free[138:142] = False
    free[138:142, 33:47], free[138:142, 130:160] = True, wide_door
    teams = {
        "small": {"agents": ["s0", "s1", "s2"], "goals": [[10, 1.8]]},
        "wide": {"agents": ["p0", "p1"], "goals": [[12, 5]]},
    }
    starts = {"s0": [5, 1], "s1": [5, 2], "s2": [4, 2], "p0": [2, 2], "p1": [4, 3.5]}
    parameters = {
        "drive": "differential",
        "drift": "emulated",
        "radius": 0.18,
        "max_speed": 0.6,
        "max_turn_rate": 2.0,
        "max_acceleration": 1.0,
        "latency": 0.1,
        "start_poses": {name: [float(x), float(y), 0.0] for name, (x, y) in starts.items()},
        "types": {
            "pallet": {"radius": 0.45, "max_speed": 0.3, "latency": 0.15, "agents": ["p0", "p1"]}
        },
    }
    return on_map(free, teams=teams, goal_radius=1.5, clearance=0.27, speed=0.6), parameters
