"""Moves problems and policies over DDS, since robots share no disk.

A receiver asks for what it lacks, a window at a time, so any size arrives without flooding a
socket. Pieces are best effort: when they go missing it asks again for smaller ones, down to one
IP packet each, since a large datagram is lost whenever any of its fragments is. If the planner
does not answer, any holder may.
"""

import hashlib
import json
import re
import struct
import time
from collections.abc import Callable, Iterable

import numpy as np
from std_msgs.msg import String, UInt8MultiArray

from schrod_swarm.policy.storage import MAX_BYTES
from schrod_swarm.ros.messages import best_effort, typed_array
from schrod_swarm.ros.runtime import SwarmNode

_UNIT = 1024
_LARGEST_PIECE, _WINDOW, _MOST_PIECES = 48, 192, 64
"""The first two are in units."""
_RETRY, _ORPHANED = 0.05, 1.0
_HEADER = struct.Struct("<32sI")
_PIECES, _REQUESTS = "swarm/pieces", "swarm/piece_requests"


def name_of(data: bytes) -> str:
    return f"{hashlib.sha256(data).hexdigest()}:{len(data)}"


class _Download:
    def __init__(self, name: str) -> None:
        # Not filled with zeros, which for a large table would hold up the control loop.
        self.name, self.data = name, np.empty(int(name.split(":")[1]), np.uint8).data
        self.missing = np.ones(-(-len(self.data) // _UNIT), dtype=bool)
        self.digest, self.hashed = hashlib.sha256(), 0
        self.piece, self.asked = _LARGEST_PIECE, np.empty(0, dtype=int)
        self.asked_at, self.heard_at = 0.0, time.monotonic()

    def next_pieces(self) -> list[tuple[int, int]]:
        """(first unit, units) for the next window."""
        whole = not self.missing[self.asked].any()
        if len(self.asked) and time.monotonic() - self.heard_at < _ORPHANED:
            self.piece = min(self.piece + 1, _LARGEST_PIECE) if whole else max(self.piece // 2, 1)
        pieces, room, unit = list[tuple[int, int]](), _WINDOW, self.hashed
        while room > 0 and len(pieces) < _MOST_PIECES and self.missing[unit:].any():
            unit += int(self.missing[unit:].argmax())
            count = min(self.piece, room, len(self.missing) - unit)
            pieces.append((unit, count))
            unit, room = unit + count, room - count
        self.asked = np.array([first + count - 1 for first, count in pieces])
        self.asked_at = time.monotonic()
        return pieces

    def add(self, unit: int, piece: memoryview) -> None:
        begin, end = unit * _UNIT, unit * _UNIT + len(piece)
        if end > len(self.data) or (end % _UNIT and end != len(self.data)):
            return
        if self.missing[unit : -(-end // _UNIT)].any():
            self.data[begin:end] = piece
            self.missing[unit : -(-end // _UNIT)] = False
            self.heard_at = time.monotonic()
        # Hash as the data arrives, so that no single callback takes long.
        rest = self.missing[self.hashed :]
        done = self.hashed + (int(rest.argmax()) if rest.any() else len(rest))
        self.digest.update(self.data[self.hashed * _UNIT : done * _UNIT])
        self.hashed = done


class BlobStore:
    """Blobs by name, where the name is the checksum and the size."""

    def __init__(
        self, node: SwarmNode, on_arrival: Callable[[], None], *, origin: bool = False
    ) -> None:
        self.held: dict[str, bytes | memoryview] = {}
        self._on_arrival, self._origin = on_arrival, origin
        self._downloads: list[_Download] = []
        self._orphaned = False
        self._pieces = node.create_publisher(UInt8MultiArray, _PIECES, best_effort(256))
        self._requests = node.create_publisher(String, _REQUESTS, best_effort(16))
        node.create_subscription(String, _REQUESTS, self._serve, best_effort(64))
        if not origin:
            node.create_subscription(UInt8MultiArray, _PIECES, self._receive, best_effort(256))
            node.every(_RETRY / 2, self._retry)

    def put(self, data: bytes) -> str:
        self.held[name := name_of(data)] = data
        return name

    def keep(self, names: Iterable[str]) -> None:
        """Forget all else, and fetch those of these that are not here."""
        names = [
            n
            for n in names
            if re.fullmatch(r"[0-9a-f]{64}:[1-9]\d{0,11}", n) and int(n[65:]) <= MAX_BYTES
        ]
        self.held = {name: data for name, data in self.held.items() if name in names}
        running = {download.name: download for download in self._downloads}
        wanted = [] if self._origin else [name for name in names if name not in self.held]
        self._downloads = [running.get(name) or _Download(name) for name in wanted]
        self._retry()

    def _retry(self) -> None:
        if self._downloads and time.monotonic() - self._downloads[0].asked_at > _RETRY:
            self._ask(self._downloads[0])

    def _ask(self, download: _Download) -> None:
        self._orphaned = self._orphaned or time.monotonic() - download.heard_at > _ORPHANED
        request = {
            "name": download.name,
            "pieces": download.next_pieces(),
            "anyone": self._orphaned,
        }
        self._requests.publish(String(data=json.dumps(request, separators=(",", ":"))))

    def _serve(self, message: String) -> None:
        try:
            request = json.loads(message.data)
            data, key = memoryview(self.held[request["name"]]), bytes.fromhex(request["name"][:64])
            for unit, count in (
                request["pieces"][:_MOST_PIECES] if self._origin or request["anyone"] else ()
            ):
                piece = data[unit * _UNIT : (unit + min(count, _LARGEST_PIECE)) * _UNIT]
                answer = UInt8MultiArray()
                answer.data = typed_array("B", _HEADER.pack(key, unit) + piece)
                self._pieces.publish(answer)
        except (ValueError, KeyError, TypeError, RecursionError, struct.error):
            return  # not ours to answer

    def _receive(self, message: UInt8MultiArray) -> None:
        if not self._downloads or len(message.data) <= _HEADER.size:
            return
        download, (key, unit) = self._downloads[0], _HEADER.unpack_from(message.data)
        if key.hex() != download.name[:64]:
            return
        download.add(unit, memoryview(message.data)[_HEADER.size :])
        if download.hashed < len(download.missing):
            if len(download.asked) and not download.missing[download.asked[-1]]:
                self._ask(download)
        elif download.digest.digest() != key:
            self._downloads[0] = _Download(download.name)
        else:
            self.held[download.name], self._orphaned = self._downloads.pop(0).data, False
            self._retry()
            self._on_arrival()
