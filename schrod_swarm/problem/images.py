"""Opens images, and packs pixels into text so that a problem can carry them along."""

import base64
import io
import warnings
import zlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.errors import ProblemError, warn
from schrod_swarm.problem import values
from schrod_swarm.problem.paths import read_bytes

if TYPE_CHECKING:
    from PIL.Image import Image

MAX_PIXELS = 25_000_000
_FORMATS = ("PNG", "PPM", "BMP", "JPEG", "GIF", "TIFF", "WEBP", "AVIF", "JPEG2000", "QOI", "TGA")
"""Those whose size is known before they are decoded, and for which no other program is run."""
_SUFFIXES = "png pgm pbm ppm pnm bmp jpg jpeg gif tif tiff webp avif jp2 qoi tga heic svg pdf"
_UNREAD = {
    b"ftyphei": "it is HEIC, a format of phones",
    b"<svg": "it is SVG, a drawing with no pixels",
    b"%PDF": "it is a PDF",
    b"%!PS": "it is PostScript",
    b"git-lfs": "it is a Git LFS pointer, which 'git lfs pull' replaces by the image",
}
_ORIENTATION = 0x0112
"""The EXIF tag by which a camera says how it was held."""


def is_image(name: str) -> bool:
    return "." in name and name.lower().rpartition(".")[2] in _SUFFIXES.split()


def read_picture(key: str, path: Path) -> tuple[Array, Array]:
    """Brightness and opacity from 0 to 255 as a viewer shows them, indexed [x, y] with y upward."""
    pixels, orientation = _decode(key, path)
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    if orientation not in (3, 4, 7, 8):  # rows run downward, unless the camera has turned them
        pixels = pixels[::-1]
    return pixels[..., :3].mean(axis=2, dtype=np.float32).T, pixels[..., 3].T


def read_map_image(key: str, path: Path) -> Array:
    """Red, green, blue and opacity, indexed [x, y] with y upward, and unturned as in Nav2."""
    pixels, orientation = _decode(key, path)
    if orientation in range(2, 9):
        warn(
            f"{path}: viewers turn or mirror this image, but Nav2 does not, and so neither does "
            "this package; save it as PNG the way up that you want"
        )
    return pixels[::-1].swapaxes(0, 1)


def _decode(key: str, path: Path) -> tuple[Array, object]:
    """Rows of RGBA pixels as they are stored, and the EXIF orientation."""
    from PIL import UnidentifiedImageError

    try:
        data = read_bytes(path, 8 * MAX_PIXELS)
    except ProblemError as error:
        raise ProblemError(f"{key}: {error}") from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            image = _open(data)
            if image.width * image.height <= MAX_PIXELS:
                return _rgba(image), _orientation(image)
    except Exception as error:  # Pillow's decoders raise many kinds
        cause = str(error)
        if isinstance(error, UnidentifiedImageError):
            cause = next((_UNREAD[m] for m in _UNREAD if m in data[:1000]), "unknown format")
        raise ProblemError(
            f"{key}: cannot use {path} as an image ({cause}); save it as PNG"
        ) from None
    raise ProblemError(
        f"{key}: cannot use {path}, which has more than {MAX_PIXELS:,} pixels; crop it or scale "
        "it down"
    )


def _open(data: bytes) -> "Image":
    from PIL import Image, UnidentifiedImageError

    try:
        return Image.open(io.BytesIO(data), formats=_FORMATS[:5])
    except UnidentifiedImageError:
        Image.init()  # slow, and which formats it finds depends on how Pillow was built
        return Image.open(io.BytesIO(data), formats=[f for f in _FORMATS if f in Image.OPEN])


def _rgba(image: "Image") -> Array:
    if image.mode[0] not in "IF":
        return np.asarray(image.convert("RGBA"))
    levels = np.nan_to_num(np.asarray(image))  # deep grey, which convert() would clip
    white = 65535 if image.mode[0] == "I" else 1 if levels.max() <= 1 else 255
    pixels = np.full((*levels.shape, 4), 255, dtype=np.uint8)
    pixels[..., :3] = np.rint(np.clip(levels / white, 0, 1) * 255)[..., None]
    if "transparency" in image.info:
        pixels[levels == image.info["transparency"], 3] = 0
    return pixels


def _orientation(image: "Image") -> object:
    """None for a TIFF, which Pillow has turned already, and if the tags are damaged."""
    try:
        return None if image.format == "TIFF" else image.getexif().get(_ORIENTATION)
    except Exception:
        return None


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
