"""One authenticated connection: frames in, frames out once per turn of the loop."""

import asyncio
import logging
from typing import cast

from objstore.rpc import frames
from objstore.rpc.frames import BadFrame, Frame, FrameReader
from objstore.rpc.handshake import Handshake

log = logging.getLogger(__name__)

HANDSHAKE_SECONDS = 5.0


class Connection(asyncio.BufferedProtocol):
    """Subclasses take `frame_received` and `closed`. Frames wait for the handshake to end."""

    def __init__(self, handshake: Handshake) -> None:
        self.handshake = handshake
        self.is_closed = False
        self._loop = asyncio.get_running_loop()
        self._reader = FrameReader()
        self._transport: asyncio.Transport | None = None
        self._outbox: list[bytes] = []
        self._outbox_bytes = 0

    def frame_received(self, frame: Frame) -> None:
        """Called for each frame after the handshake."""

    def authenticated(self) -> None:
        """Called once, before any frame is sent or received."""

    def closed(self, reason: str) -> None:
        """Called once."""

    @property
    def backlog_bytes(self) -> int:
        sending = self._transport.get_write_buffer_size() if self._transport else 0
        return self._outbox_bytes + sending

    def write(self, kind: int, call_id: int = 0, name: bytes = b"", payload: bytes = b"") -> None:
        if self.is_closed:
            return
        if not self._outbox:
            self._loop.call_soon(self._flush)
        self._outbox += frames.head(kind, call_id, name, payload), payload
        self._outbox_bytes += len(payload)

    def close(self, reason: str) -> None:
        if self.is_closed:
            return
        self.is_closed = True
        self._outbox.clear()
        if self._transport:
            self._transport.abort()
            self._transport = None
        self.closed(reason)

    def _flush(self) -> None:
        transport = self._transport
        if transport and self.handshake.done and self._outbox and not transport.is_closing():
            outbox, self._outbox, self._outbox_bytes = self._outbox, [], 0
            transport.writelines(outbox)

    def _say_hello(self, hello: bytes | None) -> None:
        if hello and self._transport:
            self._transport.write(frames.head(frames.HELLO, 0, b"", hello) + hello)

    def _hello_received(self, frame: Frame) -> None:
        if frame.kind != frames.HELLO:
            raise BadFrame("the peer did not say hello")
        self._say_hello(self.handshake.receive(frame.payload))
        if self.handshake.done:
            self._reader.limit_bytes = frames.MAX_PAYLOAD_BYTES
            self.authenticated()
            self._flush()

    def _give_up_on_handshake(self) -> None:
        if not self.handshake.done:
            self.close("the handshake timed out")

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        if self.is_closed:
            transport.close()
            return
        self._transport = cast(asyncio.Transport, transport)
        self._say_hello(self.handshake.opening())
        self._loop.call_later(HANDSHAKE_SECONDS, self._give_up_on_handshake)

    def connection_lost(self, exc: Exception | None) -> None:
        self._transport = None
        self.close(str(exc or "the connection closed"))

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._reader.buffer()

    def buffer_updated(self, nbytes: int) -> None:
        try:
            for frame in self._reader.received(nbytes):
                if self.is_closed:
                    return
                if self.handshake.done:
                    self.frame_received(frame)
                else:
                    self._hello_received(frame)
        except BadFrame as error:
            log.debug("dropped a connection: %s", error)
            self.close(str(error))
