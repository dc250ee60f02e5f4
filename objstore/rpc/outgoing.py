"""A connection that this node dialled, the calls waiting on it, and the peer's health."""

import asyncio
from collections.abc import Callable
from ssl import SSLContext

from msgspec import msgpack

from objstore.errors import StoreError, Unreachable
from objstore.rpc import frames
from objstore.rpc.connection import Connection
from objstore.rpc.frames import BadFrame, Frame
from objstore.rpc.handshake import Handshake

# Silence is counted in ticks, not read off a clock, so that a stall of our own loop is not
# blamed on the peer.
TICK_SECONDS = 0.25
_PING_AFTER_TICKS = 2
_EXCUSED_PINGS = 8  # In a row, by a peer's own messages. They do not show that ours arrive.
_DOWN_AFTER_TICKS = 6
_REDIAL_AFTER_TICKS = 32  # TCP backs off for minutes after a partition; a new connection does not.

MAX_BACKLOG_BYTES = 64 << 20
Reply = asyncio.Future[bytes | bytearray]


class Outgoing(Connection):
    def __init__(
        self, handshake: Handshake, node_id: str, address: str, on_health: Callable[[bool], None]
    ) -> None:
        """`node_id` is empty when whoever listens at `address` will do."""
        super().__init__(handshake)
        self._node_id = node_id
        self._address = address
        self._on_health = on_health
        self._waiting: dict[int, tuple[Reply, float]] = {}
        self._last_id = 0
        self._owed_a_sign = False
        self._silent_ticks = 0
        self._excuses = 0
        self._dialling: asyncio.Task[None] | None = None

    def dial(self, tls: SSLContext | None, delay_seconds: float = 0) -> None:
        self._owed_a_sign = True
        self._dialling = self._loop.create_task(self._dial(tls, delay_seconds))

    async def _dial(self, tls: SSLContext | None, delay_seconds: float) -> None:
        await asyncio.sleep(delay_seconds)
        host, _, port = self._address.rpartition(":")
        try:
            await self._loop.create_connection(lambda: self, host.strip("[]"), int(port), ssl=tls)
        except (OSError, ValueError) as error:
            self._dialling = None
            self.close(str(error) or type(error).__name__)

    def call(self, name: bytes, payload: bytes, timeout: float) -> Reply:
        if self.backlog_bytes > MAX_BACKLOG_BYTES or len(payload) > frames.MAX_PAYLOAD_BYTES:
            raise StoreError("SlowDown", f"too much is waiting to be sent to {self._label}")
        self._last_id = (self._last_id + 1) & 0xFFFFFFFF
        reply: Reply = self._loop.create_future()
        self._waiting[self._last_id] = reply, self._loop.time() + timeout
        self._owed_a_sign = True
        self.write(frames.CALL, self._last_id, name, payload)
        return reply

    def send(self, name: bytes, payload: bytes) -> None:
        if self.backlog_bytes <= MAX_BACKLOG_BYTES:
            self._owed_a_sign = True
            self.write(frames.MESSAGE, 0, name, payload)

    def probe(self) -> None:
        """Makes the next ticks ask for a sign of life."""
        self._owed_a_sign = True

    def tick(self, peer_spoke: bool) -> None:
        """One timer for all calls costs less than a timer for each."""
        now = self._loop.time()
        for call_id, (reply, deadline) in list(self._waiting.items()):
            if reply.done() or now >= deadline:
                del self._waiting[call_id]
                self._fail(reply, "no answer in time")
        if not (self._owed_a_sign or self._waiting):
            return
        self._silent_ticks += 1
        if self._silent_ticks == _PING_AFTER_TICKS and peer_spoke and self._is_excused():
            self._silent_ticks = 0
            self._excuses -= 1
        elif self._silent_ticks == _PING_AFTER_TICKS:
            self._owed_a_sign = True
            self.write(frames.PING)
        elif self._silent_ticks == _DOWN_AFTER_TICKS:
            self._on_health(False)
        elif self._silent_ticks >= _REDIAL_AFTER_TICKS:
            self.close("it has gone silent")

    def _is_excused(self) -> bool:
        return self._excuses > 0 and not self._waiting

    def authenticated(self) -> None:
        if self._node_id and self.handshake.peer != self._node_id:
            raise BadFrame(f"node {self.handshake.peer!r} answers at its address")
        self._heard()

    def frame_received(self, frame: Frame) -> None:
        self._heard()
        if frame.kind == frames.PONG:
            return
        reply, _ = self._waiting.pop(frame.call_id, (None, 0))
        if reply is None or reply.done():
            return
        if frame.kind == frames.REPLY:
            reply.set_result(frame.payload)
        else:
            reply.set_exception(decode_error(frame.payload))

    def closed(self, reason: str) -> None:
        if self._dialling:
            self._dialling.cancel()
        self._on_health(False)
        waiting, self._waiting = self._waiting, {}
        for reply, _ in waiting.values():
            self._fail(reply, reason)

    @property
    def _label(self) -> str:
        return f"node {self._node_id}" if self._node_id else self._address

    def _heard(self) -> None:
        self._owed_a_sign, self._silent_ticks, self._excuses = False, 0, _EXCUSED_PINGS
        self._on_health(True)

    def _fail(self, reply: Reply, reason: str) -> None:
        if not reply.done():
            reply.set_exception(Unreachable(f"{self._label} is unreachable: {reason}"))


def encode_error(error: StoreError) -> bytes:
    return msgpack.encode([error.code, error.message, error.details, error.status])


def decode_error(payload: bytes | bytearray) -> StoreError:
    code, message, details, status = msgpack.decode(payload)
    if code == "ServiceUnavailable":
        return Unreachable(message)
    return StoreError(code, message, details, status)
