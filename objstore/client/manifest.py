"""Which objects of a job's output count: the names of attempts, and the manifest in `_SUCCESS`.

The Hadoop connector reads and writes the same names and the same format.
"""

import json
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from objstore.client.core import Client
from objstore.client.values import ObjectInfo, parse_url
from objstore.errors import StoreError

SUCCESS = "_SUCCESS"
_FORMAT, _VERSION = "objstore-manifest", 1
_ATTEMPT = re.compile(r"_attempt_([A-Za-z0-9]+_\d+)_([mr]_\d+)_(\d{1,18})")
_PART = re.compile(r"(?:^|/)part(?:-[mr])?-\d+(?![^-./])")


class AttemptId(NamedTuple):
    job: str
    task: str
    number: int

    def mark(self, name: str) -> str:
        """The name with this id in it. Its ends stay, since readers go by `part-*` and `.csv`."""
        part = _PART.search(name)
        dot = name.find(".", name.rfind("/") + 2)
        at = part.end() if part else len(name) if dot < 0 else dot
        return f"{name[:at]}_attempt_{self.job}_{self.task}_{self.number}{name[at:]}"


def attempt_of(name: str) -> AttemptId | None:
    found = _ATTEMPT.search(name)
    return AttemptId(found[1], found[2], int(found[3])) if found else None


@dataclass(frozen=True)
class Success:
    """A folder's `_SUCCESS`. It has no `files` if some other committer wrote it."""

    info: ObjectInfo
    files: Mapping[str, int] | None  # Sizes by key.


def read_success(client: Client, bucket: str, folder: str) -> Success | None:
    try:
        with client.reader(bucket, folder + SUCCESS) as download:
            body = download.read()
    except StoreError as error:
        if error.code == "NoSuchKey":
            return None
        raise
    try:
        fields = json.loads(body)
    except ValueError:
        fields = None
    if not isinstance(fields, dict) or fields.get("format") != _FORMAT:
        return Success(download.info, None)
    if fields.get("version") != _VERSION:
        where = f"s3://{bucket}/{folder}{SUCCESS}"
        raise StoreError("UnknownFormat", f"{where} has a version that needs a newer objstore")
    return Success(download.info, {folder + f["name"]: f["size"] for f in fields["files"]})


def success_above(client: Client, bucket: str, folder: str) -> Success | None:
    """The `_SUCCESS` that governs a folder that has none of its own."""
    return _Successes(client, bucket, folder, []).above(folder)


def encode_manifest(folder: str, files: Mapping[str, int]) -> bytes:
    listed = [{"name": key[len(folder) :], "size": files[key]} for key in sorted(files)]
    return json.dumps({"format": _FORMAT, "version": _VERSION, "files": listed}).encode()


def largest_attempts(objects: Iterable[ObjectInfo]) -> list[ObjectInfo]:
    """Of each task, what its largest attempt wrote, and of equals the latest."""
    marked = [(attempt, info) for info in objects if (attempt := attempt_of(info.key))]
    sizes: Counter[AttemptId] = Counter()
    for attempt, info in marked:
        sizes[attempt] += info.size
    by_task = {a[:2]: a for a in sorted(sizes, key=lambda a: (sizes[a], a.number))}
    return [info for attempt, info in marked if by_task[attempt[:2]] == attempt]


def committed_objects(
    url: str, *, unfinished: bool = False, client: Client | None = None
) -> list[ObjectInfo]:
    """The data objects of a folder: no hidden ones, and nothing that a losing attempt wrote.

    An attempt's object counts if the nearest `_SUCCESS` above it lists it, or where that holds no
    manifest, if it is the task's largest attempt. With no `_SUCCESS` the job has not committed,
    which is an error unless `unfinished` is set.
    """
    client = client or Client()
    bucket, folder = parse_url(url).as_folder()
    while True:
        listed = list(client.objects(bucket, folder))
        successes = _Successes(client, bucket, folder, listed)
        kept = _winners(successes, [o for o in listed if is_data(o, folder)], unfinished)
        if not successes.changed:  # Or a job committed after the listing, which shows half of it.
            return kept


class _Successes:
    """Finds the `_SUCCESS` that governs a key, reading each one once."""

    def __init__(self, client: Client, bucket: str, folder: str, listed: list[ObjectInfo]) -> None:
        self.changed = False
        self.bucket = bucket
        self._client = client
        self._folder = folder
        self._etags = {info.key: info.etag for info in listed if info.key.endswith(SUCCESS)}
        self._nearest: dict[str, Success | None] = {}

    def above(self, key: str) -> Success | None:
        folder = key[: key.rfind("/") + 1]
        if folder not in self._nearest:
            found = self._read(folder)
            self._nearest[folder] = found or (self.above(folder[:-1]) if folder else None)
        return self._nearest[folder]

    def _read(self, folder: str) -> Success | None:
        if etag := self._etags.get(folder + SUCCESS):
            found = read_success(self._client, self.bucket, folder)
            self.changed |= found is None or found.info.etag != etag
            return found
        if folder.startswith(self._folder):
            return None
        try:
            return read_success(self._client, self.bucket, folder)
        except StoreError as error:
            if error.status == 403:  # The key is confined to a prefix below this folder.
                return None
            raise


def _winners(
    successes: _Successes, objects: list[ObjectInfo], unfinished: bool
) -> list[ObjectInfo]:
    kept, undecided = [], []
    for info in objects:
        if attempt_of(info.key) is None:
            kept.append(info)
        elif (success := successes.above(info.key)) and success.files is not None:
            if info.key in success.files:
                kept.append(info)
        elif success or unfinished:
            undecided.append(info)
        else:
            raise StoreError(
                "NotCommitted",
                f"the job that wrote s3://{successes.bucket}/{info.key} left no {SUCCESS}: "
                "it is running or it died. Set unfinished=True to read what is there",
            )
    return sorted(kept + largest_attempts(undecided), key=lambda info: info.key)


def is_data(info: ObjectInfo, folder: str) -> bool:
    """By Hadoop's rule a leading `_` or `.` hides a name, unless it is a partition like `_k=1`."""
    names = info.key[len(folder) :].split("/")
    return bool(names[-1]) and not any(
        name.startswith(".") or (name.startswith("_") and "=" not in name) for name in names
    )
