"""A file that streams an object, and picks up where a connection broke."""

import io
from datetime import datetime
from email.utils import parsedate_to_datetime
from typing import Any

from objstore.client.transport import Response, Transport, pause
from objstore.client.values import ObjectInfo
from objstore.errors import StoreError, Unreachable

_METADATA = "x-amz-meta-"


class Download(io.RawIOBase):
    """Bytes `start` to `stop` of one version of an object, clamped to its size like a slice."""

    def __init__(
        self,
        transport: Transport,
        bucket: str,
        key: str,
        start: int,
        stop: int | None,
        headers: dict[str, str],
    ) -> None:
        self._transport = transport
        self._path = f"/{bucket}/{key}"
        self._headers = headers
        self._response: Response | None = None
        self._position, self._stop = start, stop
        try:
            if stop is None or stop > start:
                self._response = self._request()
        except StoreError as error:
            if error.status != 416:
                raise
        answer = self._response or transport.request("HEAD", self._path, None, headers)
        self.info = describe(key, answer)
        self._stop = self.info.size if stop is None else min(stop, self.info.size)
        self._headers = {**headers, "if-match": answer.headers["etag"]}

    def readable(self) -> bool:
        return True

    def read(self, size: int | None = -1) -> bytes:
        """As many bytes as asked for, unless the range ends first."""
        left = (self._stop or 0) - self._position
        wanted = left if size is None or size < 0 else min(size, left)
        pieces = []
        while wanted > 0:
            pieces.append(self._read_some(wanted))
            wanted -= len(pieces[-1])
        return b"".join(pieces)

    def readall(self) -> bytes:
        return self.read()

    def readinto(self, buffer: Any) -> int:
        target = memoryview(buffer).cast("B")
        data = self.read(len(target))
        target[: len(data)] = data
        return len(data)

    def close(self) -> None:
        if self._response:
            self._response.close()
        super().close()

    def _read_some(self, size: int) -> bytes:
        if self.closed:
            raise ValueError("read of a closed download")
        for attempt in range(1, self._transport.attempts + 1):
            self._response = self._response or self._request()
            try:
                if data := self._response.read(size):
                    self._position += len(data)
                    return data
            except Unreachable:
                pause(attempt)
            self._response = None
        raise Unreachable(f"{self._path[1:]} keeps breaking off at byte {self._position}")

    def _request(self) -> Response:
        headers = dict(self._headers)
        if self._position or self._stop is not None:
            last = "" if self._stop is None else self._stop - 1
            headers["range"] = f"bytes={self._position}-{last}"
        try:
            return self._transport.request("GET", self._path, None, headers, stream=True)
        except StoreError as error:
            if error.status == 412:
                message = f"s3:/{self._path} was replaced while it was being read"
                raise StoreError(error.code, message) from None
            if error.code == "NoSuchKey":
                raise StoreError(error.code, f"s3:/{self._path} does not exist") from None
            raise


def describe(key: str, response: Response) -> ObjectInfo:
    """What the headers of a GET or HEAD say about the whole object."""
    headers = response.headers
    size = headers.get("content-range", "").rpartition("/")[2] or headers["content-length"]
    modified: datetime = parsedate_to_datetime(headers["last-modified"])
    metadata = {
        name.lower().removeprefix(_METADATA): _as_text(value)
        for name, value in headers.items()
        if name.lower().startswith(_METADATA)
    }
    etag = headers["etag"].strip('"')
    kind, version = headers.get("content-type", ""), headers.get("x-amz-version-id", "")
    return ObjectInfo(key, int(size), etag, modified, kind, metadata, version)


def _as_text(value: str) -> str:
    """http.client reads headers as Latin-1, and the store sends UTF-8."""
    try:
        return value.encode("latin-1").decode()
    except UnicodeError:
        return value
