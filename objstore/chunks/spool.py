"""The folder in which a local user puts a file for the node to adopt.

A caller names an entry by its random token and never by a path, so only someone who can write to
the folder can have the node read a file.
"""

import asyncio
import os
import re
import stat
import time
from collections.abc import AsyncGenerator
from contextlib import suppress
from pathlib import Path

from objstore.chunks.calls import PIECE_BYTES
from objstore.errors import StoreError
from objstore.model.chunks import MAX_CHUNK_BYTES

_TOKEN = re.compile(r"[0-9a-f]{32}")
_ABANDONED_AFTER_SECONDS = 86400


class Spool:
    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()
        folder.mkdir(mode=0o700, exist_ok=True)

    def path(self, token: str) -> Path:
        if not _TOKEN.fullmatch(token):
            raise StoreError("InvalidArgument", "a spool token is 32 hexadecimal digits")
        return self.folder / token

    async def read(self, token: str) -> AsyncGenerator[bytes, None]:
        """The file's bytes. Fails if it changes meanwhile."""
        try:
            fd = os.open(self.path(token), os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
        except OSError as error:
            message = f"the node cannot read {token} in its spool: {error.strerror}"
            raise StoreError("InvalidArgument", message) from None
        try:
            before = os.fstat(fd)
            if not stat.S_ISREG(before.st_mode):
                raise StoreError("InvalidArgument", f"{token} in the spool is not a regular file")
            if before.st_size > MAX_CHUNK_BYTES:
                raise StoreError("EntityTooLarge", f"the file is over {MAX_CHUNK_BYTES} bytes")
            for position in range(0, before.st_size, PIECE_BYTES):
                yield await asyncio.to_thread(os.pread, fd, PIECE_BYTES, position)
            after = os.fstat(fd)
            if (before.st_size, before.st_mtime_ns) != (after.st_size, after.st_mtime_ns):
                raise StoreError("OperationAborted", "the file changed while it was being stored")
        finally:
            os.close(fd)

    def clear_abandoned(self) -> None:
        """An entry is only ever a second name for the user's file, so removing it loses nothing."""
        for entry in self.folder.glob("*"):
            with suppress(OSError):
                age_seconds = time.time() - entry.lstat().st_ctime
                if _TOKEN.fullmatch(entry.name) and age_seconds > _ABANDONED_AFTER_SECONDS:
                    entry.unlink()
