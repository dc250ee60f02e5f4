"""Local upload: a file on a node's own filesystem becomes an object's first replica."""

import errno
import os
import stat
from pathlib import Path

from msgspec.structs import asdict

from objstore.client.core import Client
from objstore.errors import SetupError
from objstore.model.chunks import MAX_CHUNK_BYTES

_SLOWEST_BYTES_PER_SECOND = 1 << 20


class CannotAdopt(SetupError):
    """The file has to be uploaded like any other. Nothing has changed."""


def adopt(
    client: Client, path: Path, bucket: str, key: str, *, content_type: str = "", ack: int = 0
) -> None:
    """Moves the file to the client's node. It is removed only once a majority has synced it."""
    before = path.lstat()
    _check(path, before)
    spool = client.admin("GET", "spool")
    token = os.urandom(16).hex()
    entry = Path(spool["folder"], token)
    try:
        os.link(path, entry, follow_symlinks=False)
    except OSError as error:
        cause = "it is on another filesystem" if error.errno == errno.EXDEV else error.strerror
        where = f"the spool of node {spool['node']}"
        raise CannotAdopt(f"{path} cannot be linked into {where}: {cause}") from None
    timeout = client.transport.timeout + before.st_size / _SLOWEST_BYTES_PER_SECOND
    request = {"token": token, "bucket": bucket, "key": key, "content_type": content_type}
    try:
        with Client(**asdict(client.credentials), timeout=timeout) as patient:
            patient.admin("POST", "spool", {**request, "ack": ack})
    finally:
        entry.unlink(missing_ok=True)
    if _identity(path.lstat()) != _identity(before):
        raise SetupError(f"{path} changed while it was stored, so it is kept")
    path.unlink()


def safe_ack(client: Client, asked: int) -> int:
    """For uploading a file that cannot be adopted, and is removed afterwards all the same."""
    return max(asked, int(client.admin("GET", "spool")["majority"]))


def _check(path: Path, status: os.stat_result) -> None:
    if not stat.S_ISREG(status.st_mode):
        raise CannotAdopt(f"{path} is not a regular file")
    if status.st_nlink > 1:
        raise CannotAdopt(f"{path} has other names, through which it could still change")
    if status.st_size > MAX_CHUNK_BYTES:
        raise CannotAdopt(f"{path} is larger than a chunk can be")
    if not os.access(path.parent, os.W_OK):
        raise SetupError(f"{path} cannot be moved: its folder is not writable")


def _identity(status: os.stat_result) -> tuple[int, int, int]:
    return status.st_ino, status.st_size, status.st_mtime_ns
