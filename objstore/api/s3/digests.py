"""Content-MD5 and the x-amz-checksum headers, on the way in and on the way out."""

from base64 import b64decode
from collections.abc import AsyncIterator

from objstore.api.markup import leaf
from objstore.errors import StoreError
from objstore.model.checksums import ALGORITHMS, Hasher
from objstore.model.objects import Checksum

_HEADERS = {f"x-amz-checksum-{name.lower()}": name for name in ALGORITHMS}
_DECLARING = frozenset({*_HEADERS, "x-amz-trailer", "x-amz-sdk-checksum-algorithm"})


def content_md5(headers: dict[str, str]) -> str | None:
    """In hex."""
    if "content-md5" not in headers:
        return None
    try:
        digest = b64decode(headers["content-md5"], validate=True)
    except ValueError:
        digest = b""
    if len(digest) != 16:
        raise StoreError("InvalidDigest", "Content-MD5 must be 16 bytes in base64.")
    return digest.hex()


def algorithm_named(name: str) -> str:
    if name and name.upper() not in ALGORITHMS:
        raise StoreError(
            "InvalidRequest", f"A checksum algorithm is one of {', '.join(ALGORITHMS)}."
        )
    return name.upper()


def checksum_in(headers: dict[str, str]) -> Checksum | None:
    found = [
        Checksum(name, headers[header]) for header, name in _HEADERS.items() if header in headers
    ]
    if len(found) > 1:
        raise StoreError("InvalidRequest", "A request can carry only one x-amz-checksum header.")
    return found[0] if found else None


def declared_algorithm(headers: dict[str, str]) -> str:
    """The algorithm of the checksum that comes with the body, before it or after it."""
    if _DECLARING.isdisjoint(headers):
        return ""
    names = {algorithm_named(headers.get("x-amz-sdk-checksum-algorithm", ""))} - {""}
    if checksum := checksum_in(headers):
        names.add(checksum.algorithm)
    if trailer := headers.get("x-amz-trailer"):
        names.add(algorithm_named(trailer.lower().removeprefix("x-amz-checksum-")))
    if len(names) > 1:
        raise StoreError("InvalidRequest", "The request names more than one checksum algorithm.")
    return names.pop() if names else ""


class Summed:
    """A body that fails at its end unless it has the checksum that the client gave."""

    def __init__(self, algorithm: str, headers: dict[str, str], trailer: dict[str, str]) -> None:
        self._hasher = Hasher(algorithm)
        self._headers = headers
        self._trailer = trailer  # Empty until the body has ended.
        self.checksum = self._hasher.checksum

    async def stream(self, body: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
        async for piece in body:
            self._hasher.update(piece)
            yield piece
        actual, trailing = self.checksum(), checksum_in(self._trailer)
        if trailing is None and self._headers.get("x-amz-trailer"):
            raise StoreError("MalformedTrailerError", "The trailer in x-amz-trailer did not come.")
        if any(given not in (None, actual) for given in (checksum_in(self._headers), trailing)):
            raise StoreError("BadDigest", f"The body's {actual.algorithm} is {actual.value}.")


def checksum_headers(checksum: Checksum | None, with_type: bool = True) -> dict[str, str]:
    if checksum is None:
        return {}
    headers = {f"x-amz-checksum-{checksum.algorithm.lower()}": checksum.value}
    return headers | {"x-amz-checksum-type": checksum.kind} if with_type else headers


def checksum_elements(checksum: Checksum | None, with_type: bool = True) -> str:
    if checksum is None:
        return ""
    value = leaf(f"Checksum{checksum.algorithm}", checksum.value)
    return value + leaf("ChecksumType", checksum.kind if with_type else None)
