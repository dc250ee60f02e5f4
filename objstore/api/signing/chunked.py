"""The aws-chunked body encoding, signed or not, with or without a trailer. No I/O.

    SIZE[;chunk-signature=S] CRLF DATA CRLF             for each chunk
    0[;chunk-signature=S] CRLF [NAME:VALUE CRLF]... CRLF

Data is handed on before its chunk's signature is checked, so that no chunk is held in memory.
That is safe because nothing is committed until the whole body has been read without an error.
"""

import re
from hashlib import sha256

from objstore.api.signing import v4
from objstore.api.signing.claim import Claim, mismatch, same
from objstore.errors import StoreError

MAX_LINE_BYTES = 1024
MAX_TRAILER_LINES = 16
EMPTY_SHA256 = sha256().hexdigest()
_CHUNK_HEAD = re.compile(r"([0-9a-fA-F]{1,16})(?:;chunk-signature=([0-9a-f]{64}))?")


class SignatureChain:
    """Each signature covers the one before it, starting from the request's own."""

    def __init__(self, claim: Claim, secret: str) -> None:
        self._claim = claim
        self._secret = secret
        self._previous = claim.signature

    def check(self, kind: str, digests: str, signature: str) -> None:
        claim = self._claim
        text = (
            f"{v4.ALGORITHM}-{kind}\n{claim.timestamp}\n{claim.scope}\n{self._previous}\n{digests}"
        )
        if not same(v4.sign(self._secret, claim.scope, text), signature):
            raise mismatch(StringToSign=text, SignatureProvided=signature)
        self._previous = signature


class ChunkDecoder:
    def __init__(self, chain: SignatureChain | None, length: int | None) -> None:
        self._chain = chain
        self._length = length
        self._size = 0
        self._line = b""
        self._left = 0
        self._in_chunk = False
        self._signature = ""
        self._digest = sha256()
        self._trailer: list[str] | None = None  # Set once the last chunk has been seen.

    def feed(self, data: bytes) -> bytes:
        """The payload in `data`."""
        payload, at, view = [], 0, memoryview(data)
        while at < len(data):
            if self._left:
                piece = view[at : at + self._left]
                at += len(piece)
                self._left -= len(piece)
                payload.append(piece)
                if self._chain is not None:
                    self._digest.update(piece)
                continue
            end = data.find(b"\n", at) + 1 or len(data)
            self._line += data[at:end]
            at = end
            if len(self._line) > MAX_LINE_BYTES:
                raise _malformed("a line is too long")
            if self._line.endswith(b"\n"):
                self._end_line()
        return data if len(payload) == 1 and len(payload[0]) == len(data) else b"".join(payload)

    def finish(self) -> dict[str, str]:
        """Checks that the body was whole, and returns its trailer."""
        if self._trailer is not None and self._line:
            self._end_line()
        if self._trailer is None or self._length not in (None, self._size):
            raise StoreError("IncompleteBody", "The aws-chunked body ended before its length.")
        lines = (line.partition(":") for line in self._trailer if line)
        fields = {name.strip().lower(): value.strip() for name, _, value in lines}
        signature = fields.pop("x-amz-trailer-signature", "")
        if self._chain is not None and fields:
            text = "".join(f"{name}:{fields[name]}\n" for name in sorted(fields))
            self._chain.check("TRAILER", sha256(text.encode()).hexdigest(), signature)
        return fields

    def _end_line(self) -> None:
        line, self._line = self._line.rstrip(b"\r\n").decode("latin-1"), b""
        if self._trailer is not None:
            self._trailer.append(line)
            if len(self._trailer) > MAX_TRAILER_LINES:
                raise _malformed("the trailer is too long")
        elif self._in_chunk:
            if line:
                raise _malformed("a chunk is longer than its stated size")
            self._end_chunk()
        else:
            self._start_chunk(line)

    def _start_chunk(self, line: str) -> None:
        match = _CHUNK_HEAD.fullmatch(line)
        if match is None:
            raise _malformed("a chunk does not start with its size")
        self._left, self._signature, self._in_chunk = int(match[1], 16), match[2] or "", True
        self._size += self._left
        if self._length is not None and self._size > self._length:
            raise _malformed("it is longer than x-amz-decoded-content-length")
        if not self._left:
            self._end_chunk()
            self._trailer = []

    def _end_chunk(self) -> None:
        self._in_chunk = False
        if self._chain is not None:
            digests = f"{EMPTY_SHA256}\n{self._digest.hexdigest()}"
            self._chain.check("PAYLOAD", digests, self._signature)
            self._digest = sha256()


def _malformed(reason: str) -> StoreError:
    return StoreError("InvalidRequest", f"The aws-chunked body is malformed: {reason}.")
