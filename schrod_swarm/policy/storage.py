"""The container of a policy file, which is also what crosses DDS.

    magic (8 bytes) | version (uint32) | header length (uint32) | JSON header | arrays | SHA-256

Numbers are little-endian. The header lists the arrays, and each part is padded to 8 bytes. The
checksum covers all that comes before it.
"""

import hashlib
import json
import math
import os
import struct
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from schrod_swarm.arrays import Array
from schrod_swarm.errors import ProblemError

VERSION = 2
MAX_BYTES = 16 * 2**30
_MAGIC = b"SCHRODSW"
_PREFIX = struct.Struct("<8sII")
_DIGEST = hashlib.sha256().digest_size
_TYPES = ("<f8", "<f4", "|u1")


def encode(header: Mapping[str, Any], arrays: Mapping[str, Array]) -> list[bytes | memoryview]:
    """The parts of the file in order. Arrays are not copied."""
    listing = [[name, array.dtype.str, array.shape] for name, array in arrays.items()]
    text = json.dumps({**header, "arrays": listing}).encode()
    text += b" " * (-len(text) % 8)
    parts: list[bytes | memoryview] = [_PREFIX.pack(_MAGIC, VERSION, len(text)), text]
    for array in arrays.values():
        parts += [np.ascontiguousarray(array).data.cast("B"), bytes(-array.nbytes % 8)]
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part)
    return [*parts, digest.digest()]


def decode(data: bytes | memoryview) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header, and arrays that are views of `data`."""
    if len(data) < _PREFIX.size + _DIGEST or data[: len(_MAGIC)] != _MAGIC:
        raise ProblemError("not a whole policy file; make one with 'schrod-swarm plan'")
    _, version, length = _PREFIX.unpack_from(data)
    if version > VERSION:
        raise ProblemError(
            f"the policy has format version {version} and this release reads up to {VERSION}; "
            "upgrade schrod_swarm, or plan again"
        )
    body = memoryview(data)[:-_DIGEST]
    if hashlib.sha256(body).digest() != data[-_DIGEST:]:
        raise ProblemError(
            "the policy is truncated or altered (bad checksum); copy or plan it again"
        )
    offset = _PREFIX.size + length
    header = json.loads(bytes(body[_PREFIX.size : offset]))
    arrays = {}
    for name, kind, shape in header["arrays"]:
        if kind not in _TYPES or min(shape) < 1:
            raise ValueError(f"array {name}")
        arrays[name] = np.frombuffer(body, kind, math.prod(shape), offset).reshape(shape)
        offset += arrays[name].nbytes + -arrays[name].nbytes % 8
    return header, arrays


def write_atomically(path: str | os.PathLike[str], parts: Iterable[bytes | memoryview]) -> None:
    """Afterwards `path` is the whole new file, or as it was."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise ProblemError(f"cannot write {path}: it is no regular file; choose another path")
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            file.writelines(parts)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise ProblemError(f"cannot write {path}: {error.strerror}; choose another path") from None
    finally:
        if os.path.exists(draft):
            draft.unlink()
