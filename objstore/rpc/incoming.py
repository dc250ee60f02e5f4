"""A connection that another node dialled, and the handlers that answer it."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Any

from msgspec import msgpack

from objstore.errors import StoreError, Unreachable
from objstore.rpc import frames
from objstore.rpc.connection import Connection
from objstore.rpc.frames import Frame
from objstore.rpc.handshake import Handshake
from objstore.rpc.outgoing import encode_error

log = logging.getLogger(__name__)

MAX_RUNNING_CALLS = 4096
Handler = Callable[[Any], Awaitable[Any]]


@dataclass
class Services:
    handlers: dict[bytes, tuple[msgpack.Decoder[Any], Handler]] = field(default_factory=dict)
    listeners: dict[bytes, Callable[[str, bytes], None]] = field(default_factory=dict)
    connections: set[Connection] = field(default_factory=set)
    speakers: set[str] = field(default_factory=set)  # Nodes that sent a message since the tick.

    def handler(self, name: bytes) -> tuple[msgpack.Decoder[Any], Handler]:
        if name not in self.handlers:
            # The node is still starting, or has no drive: callers go elsewhere, as if it were down.
            raise Unreachable(f"the node does not serve {name.decode(errors='replace')}")
        return self.handlers[name]


class Incoming(Connection):
    def __init__(self, handshake: Handshake, services: Services) -> None:
        super().__init__(handshake)
        self._services = services
        self._running: set[asyncio.Task[None]] = set()
        services.connections.add(self)

    def frame_received(self, frame: Frame) -> None:
        if frame.kind == frames.MESSAGE:
            self._services.speakers.add(self.handshake.peer)
            if listener := self._services.listeners.get(frame.name):
                listener(self.handshake.peer, bytes(frame.payload))
        elif frame.kind == frames.PING:
            self.write(frames.PONG)
        elif len(self._running) >= MAX_RUNNING_CALLS:
            self._refuse(frame, StoreError("SlowDown", "the node has too many calls to answer"))
        else:
            task = self._loop.create_task(self._answer(frame))
            self._running.add(task)
            task.add_done_callback(self._running.discard)

    async def _answer(self, frame: Frame) -> None:
        try:
            decoder, handler = self._services.handler(frame.name)
            reply = msgpack.encode(await handler(decoder.decode(frame.payload)))
            if len(reply) > frames.MAX_PAYLOAD_BYTES:
                raise ValueError(f"a reply of {len(reply)} bytes is over the limit")
        except StoreError as error:
            self._refuse(frame, error)
        except Exception:
            log.exception("the call %r failed", frame.name)
            self._refuse(frame, StoreError("InternalError", "a node failed; its log says why"))
        else:
            self.write(frames.REPLY, frame.call_id, b"", reply)

    def _refuse(self, frame: Frame, error: StoreError) -> None:
        self.write(frames.REFUSAL, frame.call_id, b"", encode_error(error))

    def closed(self, reason: str) -> None:
        self._services.connections.discard(self)

    # A caller that does not take its replies gets no more calls read.
    def pause_writing(self) -> None:
        if self._transport:
            self._transport.pause_reading()

    def resume_writing(self) -> None:
        if self._transport:
            self._transport.resume_reading()

    def authenticated(self) -> None:
        if self._transport:
            self._transport.set_write_buffer_limits(high=16 << 20)
