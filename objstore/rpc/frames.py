"""Frames on a connection between nodes. No I/O.

A frame is a header (payload length, checksum, call id, kind, name length), a name and a payload.
The checksum covers all the rest, since TCP's own lets corruption through on a busy cluster.
"""

from collections.abc import Iterator
from struct import Struct
from typing import NamedTuple

from xxhash import xxh3_64_intdigest

HELLO, CALL, REPLY, REFUSAL, MESSAGE, PING, PONG = range(7)

MAX_PAYLOAD_BYTES = 128 << 20
MAX_HELLO_BYTES = 1024
_HEADER = Struct("!IQIBB")
_STAGING_BYTES = 128 << 10


class BadFrame(Exception):
    """The peer is not speaking our protocol. The connection cannot go on."""


class Frame(NamedTuple):
    kind: int
    call_id: int
    name: bytes
    payload: bytes | bytearray


def _checksum(kind: int, call_id: int, name: bytes, payload: bytes | bytearray) -> int:
    return xxh3_64_intdigest(payload, xxh3_64_intdigest(name, call_id << 8 | kind))


def head(kind: int, call_id: int, name: bytes, payload: bytes) -> bytes:
    """What goes on the wire before `payload`."""
    checksum = _checksum(kind, call_id, name, payload)
    return _HEADER.pack(len(payload), checksum, call_id, kind, len(name)) + name


class FrameReader:
    """Receive into `buffer()`, then take the frames that `received()` completes.

    Small frames share one staging buffer. A large payload gets a buffer of its own, which the
    socket fills directly.
    """

    def __init__(self) -> None:
        self.limit_bytes = MAX_HELLO_BYTES  # Raised once the peer has proved itself.
        self._staging = memoryview(bytearray(_STAGING_BYTES))
        self._staged = 0
        self._large: tuple[Frame, int] | None = None
        self._large_filled = 0

    def buffer(self) -> memoryview:
        if self._large:
            return memoryview(self._large[0].payload)[self._large_filled :]
        return self._staging[self._staged :]

    def received(self, count: int) -> Iterator[Frame]:
        if not self._large:
            self._staged += count
            yield from self._staged_frames()
            return
        self._large_filled += count
        frame, checksum = self._large
        if self._large_filled == len(frame.payload):
            self._large = None
            yield _verified(frame, checksum)

    def _staged_frames(self) -> Iterator[Frame]:
        staging, end, at = self._staging, self._staged, 0
        while end - at >= _HEADER.size:
            length, checksum, call_id, kind, name_length = _HEADER.unpack_from(staging, at)
            if length > self.limit_bytes:
                raise BadFrame(f"a frame of {length} bytes is over the limit")
            start = at + _HEADER.size + name_length
            if start > end or (start + length > end and length < _STAGING_BYTES // 2):
                break
            name = bytes(staging[start - name_length : start])
            if start + length > end:
                payload = bytearray(length)
                payload[: end - start] = staging[start:end]
                self._large = Frame(kind, call_id, name, payload), checksum
                self._large_filled, at = end - start, end
                break
            at = start + length
            yield _verified(Frame(kind, call_id, name, bytes(staging[start:at])), checksum)
        self._staged = end - at
        if at and self._staged:
            staging[: self._staged] = staging[at:end]


def _verified(frame: Frame, checksum: int) -> Frame:
    if _checksum(*frame) != checksum:
        raise BadFrame("a frame failed its checksum")
    return frame
