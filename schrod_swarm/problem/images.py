"""Opens images, and packs pixels into text so that a problem can carry them along."""

import base64
import io
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.errors import ProblemError
from schrod_swarm.problem import values
from schrod_swarm.problem.documents import read_bytes

MAX_PIXELS = 25_000_000
_FORMATS = ("PNG", "PPM", "BMP", "JPEG")


def is_image(name: str) -> bool:
    return name.lower().endswith((".png", ".pgm", ".bmp", ".jpg", ".jpeg"))


def read_image(key: str, path: Path) -> tuple[Array, Array]:
    """Brightness and opacity from 0 to 255, indexed [x, y] with y upward."""
    from PIL import Image, UnidentifiedImageError

    try:
        data = read_bytes(path, 8 * MAX_PIXELS)
    except ProblemError as error:
        raise ProblemError(f"{key}: {error}") from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            image = Image.open(io.BytesIO(data), formats=_FORMATS)
            if image.width * image.height > MAX_PIXELS:
                raise ValueError(f"more than {MAX_PIXELS:,} pixels")
            if image.mode.startswith("I"):  # 16-bit grey, which convert() would clip
                grey = np.asarray(image) / 257.0
                opacity = np.full(grey.shape, 255)
            else:
                pixels = np.asarray(image.convert("RGBA"))
                grey, opacity = pixels[..., :3].mean(axis=2), pixels[..., 3]
    except Exception as error:  # Pillow's decoders raise many kinds
        cause = "unknown format" if isinstance(error, UnidentifiedImageError) else error
        raise ProblemError(
            f"{key}: cannot use {path} as an image ({cause}); save it as PNG, PGM or BMP"
        ) from None
    return grey[::-1].T, opacity[::-1].T


def pack(pixels: Array) -> dict[str, Any]:
    data = zlib.compress(pixels.astype(np.uint8).tobytes())
    return {"shape": list(pixels.shape), "data": base64.b64encode(data).decode()}


def unpack(key: str, packed: object) -> Array:
    entries = values.mapping(key, packed, ("shape", "data"))
    try:
        width, height = (values.integer(key, n, 1, MAX_PIXELS) for n in entries["shape"])
        size = min(width * height, MAX_PIXELS)
        data = zlib.decompressobj().decompress(base64.b64decode(entries["data"]), size)
        return np.frombuffer(data, np.uint8).reshape(width, height)
    except (KeyError, TypeError, ValueError, zlib.error):
        raise ProblemError(f"{key}: the embedded image is damaged; give a file's path") from None
