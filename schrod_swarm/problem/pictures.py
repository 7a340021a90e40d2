"""Finds the shape in a picture, and says so if its background would take the swarm."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.errors import ProblemError, warn
from schrod_swarm.problem import images, values
from schrod_swarm.problem.paths import resolve_path

_FAINT = 32
"""Ink, out of 255, that looks like none."""
_ALIKE = 64
"""The most that a background's ink differs from its median, as paper does in a shadow."""
_MOST = 0.6
"""The share of a picture's rim that a background covers."""
_MUCH = 0.05
"""The share of the mass that a background may take without a warning."""
_LEAST_AREA = 0.25
"""The share of a picture that a background covers. Less is a frame, which may be the shape."""


def read_shape(key: str, source: Mapping[str, Any], folder: Path) -> Array:
    """Ink from 0 to 255, indexed [x, y] with y upward, from `{image, invert, threshold}`."""
    entries = values.mapping(key, source, ("image", "invert", "threshold"))
    image, invert = entries.get("image"), values.flag(f"{key}: invert", entries.get("invert", 0))
    if isinstance(image, Mapping):
        grey, opacity = 255 - images.unpack(key, image), np.array(255)
    elif isinstance(image, str | Path):
        grey, opacity = images.read_picture(key, resolve_path(image, folder))
    else:
        raise ProblemError(f"{key}: no image is named; write {{image: logo.png}}")
    ink = _ink(grey if invert else 255 - grey, opacity)
    if not ink.any():
        raise ProblemError(f"{key}: the image is blank; draw the shape dark on white")
    if "threshold" in entries:
        ink[ink < 255 * values.fraction(f"{key}: threshold", entries["threshold"])] = 0
        if not ink.any():
            raise ProblemError(f"{key}: threshold: it leaves nothing of the image; lower it")
    elif not isinstance(image, Mapping):
        for doubt in _doubts(ink, opacity, invert if "invert" in entries else None):
            warn(f"{key}: {image}: {doubt}")
    return ink


def _ink(darkness: Array, opacity: Array) -> Array:
    """A shape with no ink on a clear ground, such as a white logo, is drawn by its opacity."""
    ink = np.rint(darkness * (opacity / np.float32(255))).astype(np.uint8)
    return opacity.copy() if ink.max() < _FAINT and opacity.min() < _FAINT else ink


def _doubts(ink: Array, opacity: Array, invert: bool | None) -> Iterator[str]:
    """The background is taken to be what lies along most of the picture's rim."""
    rim = np.concatenate([ink[0], ink[-1], ink[:, 0], ink[:, -1]])
    alike = np.abs(rim - float(np.sort(rim)[len(rim) // 2])) <= _ALIKE
    low, level, high = np.quantile(rim[alike], [0.2, 0.5, 0.8]).astype(int)
    levels, counts = np.arange(256), np.bincount(ink.ravel(), minlength=256)
    share = counts @ np.minimum(levels, level) / (counts @ levels)
    other = f"'invert: {str(not invert).lower()}' beside 'image'"
    if (
        invert is None
        and opacity.min() < _FAINT
        and (ink[opacity > 127] < _FAINT).sum() > (3 * (ink >= _FAINT).sum())
    ):
        yield (
            f"most of what is opaque is white, and stays empty; to fill that, write {other}, or "
            "else 'invert: false'"
        )
    has_background = alike.mean() >= _MOST and counts[low:].sum() > _LEAST_AREA * ink.size
    if not has_background or share < _MUCH or np.ptp(ink) < _FAINT / 2:
        return
    taken = f"the background takes {share:.0%} of the swarm"
    if low - int(ink.min()) < int(ink.max()) - high:
        halfway = (high + int(ink.max())) / 2 / 255
        yield (
            f"{taken}; to leave it empty, write 'threshold: {halfway:.2f}' beside 'image' "
            "('invert: true' is for a light shape on dark)"
        )
    elif invert is not False:
        shape, ground = ("dark", "light") if invert else ("light", "dark")
        yield (
            f"{taken}; for a {shape} shape on it, write {other} (or 'threshold: 0', if the "
            f"{ground} part is the shape)"
        )
