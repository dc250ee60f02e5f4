"""Two nodes prove to each other that they hold the cluster secret. No I/O.

The dialler sends a nonce. The listener answers with its own nonce and a proof, and the dialler
with its proof. A proof covers both nonces, both names and the sender's role, so it cannot be
replayed, reflected or used under another name.
"""

import hmac
import os

from msgspec import DecodeError, Struct, msgpack

from objstore.rpc.frames import BadFrame

PROTOCOL_VERSION = 1


class Hello(Struct):
    version: int
    node: str
    nonce: bytes
    proof: bytes = b""


class Handshake:
    def __init__(self, node_id: str, secret: bytes, dialling: bool) -> None:
        self.peer = ""
        self.done = False
        self._secret = secret
        self._dialling = dialling
        self._ours = Hello(PROTOCOL_VERSION, node_id, os.urandom(16))
        self._theirs: Hello | None = None

    def opening(self) -> bytes | None:
        return msgpack.encode(self._ours) if self._dialling else None

    def receive(self, payload: bytes | bytearray) -> bytes | None:
        """Takes the peer's next hello, and returns ours if one is due."""
        try:
            hello = msgpack.decode(payload, type=Hello)
        except (DecodeError, UnicodeDecodeError, RecursionError) as error:
            raise BadFrame(f"the peer's hello is malformed: {error}") from None
        if hello.version != PROTOCOL_VERSION:
            raise BadFrame(
                f"the peer speaks protocol version {hello.version}, this node {PROTOCOL_VERSION}"
            )
        first = self._theirs is None
        theirs = self._theirs = self._theirs or hello
        if self._dialling or not first:
            expected = self._proof(theirs, self._ours, not self._dialling)
            if not hmac.compare_digest(hello.proof, expected):
                raise BadFrame("the peer does not hold this cluster's secret")
            self.peer, self.done = theirs.node, True
        if not first:
            return None
        self._ours.proof = self._proof(self._ours, theirs, self._dialling)
        return msgpack.encode(self._ours)

    def _proof(self, sender: Hello, receiver: Hello, dialling: bool) -> bytes:
        claim = ["rpc", dialling, sender.node, sender.nonce, receiver.node, receiver.nonce]
        return hmac.digest(self._secret, msgpack.encode(claim), "sha256")
