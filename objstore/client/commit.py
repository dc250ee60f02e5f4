"""The rename-free commit: attempts write under final names, and `_SUCCESS` names the winners."""

import secrets
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal, Self

from objstore.client.core import Client
from objstore.client.manifest import (
    SUCCESS,
    AttemptId,
    Success,
    attempt_of,
    encode_manifest,
    largest_attempts,
    read_success,
    success_above,
)
from objstore.client.upload import Upload
from objstore.client.values import ObjectInfo, parse_url
from objstore.errors import StoreError

Mode = Literal["error", "append", "overwrite"]


@dataclass(frozen=True)
class TaskOutput:
    """What one finished attempt wrote. The worker hands it to whoever commits the job."""

    attempt: AttemptId
    files: Mapping[str, int]  # Sizes by key.


class Job:
    """One write of a folder by many tasks. Pickle it to send it to workers.

    `mode` says what happens if the folder holds something: refuse, add to it, or replace it when
    the job commits. Appending jobs may run at once. Leaving a `with` block uncommitted aborts.
    """

    def __init__(self, url: str, mode: Mode = "error", *, client: Client | None = None) -> None:
        if mode not in ("error", "append", "overwrite"):
            raise ValueError(f'mode must be "error", "append" or "overwrite", not {mode!r}')
        self.client = client or Client()
        self.bucket, self.folder = parse_url(url).as_folder()
        self.mode = mode
        self.id = f"{time.strftime('%Y%m%d%H%M%S', time.gmtime())}{secrets.token_hex(4)}_0000"
        self._committed = False
        if mode == "error" and any(self.client.objects(self.bucket, self.folder, page_size=1)):
            raise self._taken()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if not self._committed:
            self.abort()

    def attempt(self, task: int, number: int | None = None) -> "Attempt":
        """Start an attempt at a task. Each needs its own `number`, which by default is random."""
        number = secrets.randbelow(10**12) if number is None else number
        if task < 0 or not 0 <= number < 10**18:
            raise ValueError("a task and an attempt are numbered from 0")
        return Attempt(self, AttemptId(self.id, f"m_{task:06}", number))

    def commit(self, outputs: Iterable[TaskOutput]) -> None:
        """Publish the first output given for each task, and remove every other attempt."""
        chosen: dict[str, TaskOutput] = {}
        for output in outputs:
            if output.attempt.job != self.id:
                raise ValueError(f"{output.attempt} is an attempt of another job")
            chosen.setdefault(output.attempt.task, output)
        files = {key: size for output in chosen.values() for key, size in output.files.items()}
        self._abort_uploads()
        while not self._try_commit(files):
            pass  # Another job committed first, so its files must be carried over too.
        self._committed = True

    def abort(self) -> None:
        """Remove what the job wrote, unless a commit whose answer was lost has published it."""
        self._abort_uploads()
        success = read_success(self.client, self.bucket, self.folder)
        published = (success and success.files) or {}
        keys = (info.key for info in self.client.objects(self.bucket, self.folder))
        self.client.delete_many(
            self.bucket, (key for key in keys if self._owns(key) and key not in published)
        )

    def _try_commit(self, files: Mapping[str, int]) -> bool:
        previous = read_success(self.client, self.bucket, self.folder)
        listed = {info.key: info for info in self.client.objects(self.bucket, self.folder)}
        for key, size in files.items():
            if key not in listed or listed[key].size != size:
                raise StoreError("NoSuchKey", f"cannot commit: {key} is gone or has changed")
        if self.mode == "error" and previous and previous.files != files:
            raise self._taken()
        # Losers go first, so that a reader who only waits for _SUCCESS sees no duplicates.
        self.client.delete_many(
            self.bucket, (k for k in listed if self._owns(k) and k not in files)
        )
        others = [info for info in listed.values() if not self._owns(info.key)]
        earlier: dict[str, int] = {}
        if self.mode == "append":
            if not self._add_to_inner_manifests(files, others):
                return False
            governing = previous or success_above(self.client, self.bucket, self.folder)
            earlier = _published(governing, others)
        if not self._replace_manifest(self.folder, previous, {**earlier, **files}):
            return False
        if self.mode == "overwrite":
            replaced = (info.key for info in others if info.key != self.folder + SUCCESS)
            self.client.delete_many(self.bucket, replaced)
        return True

    def _add_to_inner_manifests(self, files: Mapping[str, int], others: list[ObjectInfo]) -> bool:
        """A partition that was once a job's whole folder has a manifest, and readers go by that."""
        for info in others:
            folder = info.key.removesuffix(SUCCESS)
            if not info.key.endswith(f"/{SUCCESS}") or folder == self.folder:
                continue
            if added := {key: size for key, size in files.items() if key.startswith(folder)}:
                inner = read_success(self.client, self.bucket, folder)
                if inner is None or inner.info.etag != info.etag:
                    return False
                if inner.files is not None and not self._replace_manifest(
                    folder, inner, _published(inner, others) | added
                ):
                    return False
        return True

    def _replace_manifest(self, folder: str, old: Success | None, files: Mapping[str, int]) -> bool:
        """False if `old` is no longer what is there."""
        unchanged = {"if-match": f'"{old.info.etag}"'} if old else {"if-none-match": "*"}
        path, body = f"/{self.bucket}/{folder}{SUCCESS}", encode_manifest(folder, files)
        try:
            self.client.transport.request("PUT", path, None, unchanged, body)
        except StoreError as error:
            if error.code in ("PreconditionFailed", "NoSuchKey"):
                return False
            raise
        return True

    def _abort_uploads(self) -> None:
        """Frees the parts that killed attempts left, and stops stragglers that still upload."""
        for key, upload_id in self.client.uploads(self.bucket, self.folder):
            if self._owns(key):
                with suppress(StoreError):  # It may just have ended by itself.
                    path = f"/{self.bucket}/{key}"
                    self.client.transport.request("DELETE", path, {"uploadId": upload_id})

    def _owns(self, key: str) -> bool:
        attempt = attempt_of(key[len(self.folder) :])
        return attempt is not None and attempt.job == self.id

    def _taken(self) -> StoreError:
        where = f"s3://{self.bucket}/{self.folder}"
        return StoreError("Conflict", f'{where} is not empty: use mode "append" or "overwrite"')


class Attempt:
    """One try at a task. Leaving its `with` block by an error removes what it wrote."""

    def __init__(self, job: Job, attempt_id: AttemptId) -> None:
        self._job = job
        self._id = attempt_id
        self._uploads: dict[str, Upload] = {}

    def open(self, name: str, **options: Any) -> Upload:
        """A binary file in the job's folder, such as `day=1/part-0.csv`; see `Client.writer`."""
        key = self._job.folder + self._id.mark(name)
        if not name or key in self._uploads or attempt_of(self._id.mark(name)) != self._id:
            raise ValueError(f"{name!r} is empty, is open already, or holds an attempt's id")
        self._uploads[key] = self._job.client.writer(self._job.bucket, key, **options)
        return self._uploads[key]

    def finish(self) -> TaskOutput:
        """Close any open file, and say what was written."""
        for key, upload in self._uploads.items():
            upload.close()
            if not upload.etag:
                raise StoreError("IncompleteBody", f"the upload of {key} failed")
        return TaskOutput(self._id, {key: file.tell() for key, file in self._uploads.items()})

    def abort(self) -> None:
        for upload in self._uploads.values():
            upload.abort()
        with suppress(StoreError):  # The job's commit or abort removes whatever is left.
            self._job.client.delete_many(self._job.bucket, self._uploads)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is not None:
            self.abort()


def _published(success: Success | None, objects: list[ObjectInfo]) -> dict[str, int]:
    """Those of the objects that earlier jobs committed."""
    if success is None:
        return {}
    if success.files is None:
        written = success.info.modified
        assert written is not None
        before = (o for o in objects if o.modified and o.modified.replace(microsecond=0) <= written)
        return {info.key: info.size for info in largest_attempts(before)}
    return {info.key: info.size for info in objects if info.key in success.files}
