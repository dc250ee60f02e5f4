"""Index rules, statistics and views."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import msgspec

from analytics.options import DETECT, ReadOptions
from analytics.summary import Index
from objstore.client.core import Client

Json = dict[str, Any]


class Indexes:
    """The answers are the JSON of the routes under /_objstore/index/ and /_objstore/view/."""

    def __init__(self, client: Client) -> None:
        self._client = client

    def create(
        self, bucket: str, prefix: str, indexes: Sequence[Index], options: ReadOptions = DETECT
    ) -> Json:
        """Index what is under the prefix and all that arrives, adding to any rule already there."""
        return self._post(
            "index/create", bucket=bucket, prefix=prefix, indexes=indexes, options=options
        )

    def drop(self, bucket: str, prefix: str, indexes: Sequence[Index] = ()) -> Json:
        return self._post("index/drop", bucket=bucket, prefix=prefix, indexes=indexes)

    def rules(self, bucket: str = "", prefix: str = "") -> list[Json]:
        return list(self._get("index/list", bucket=bucket, prefix=prefix))

    @staticmethod
    def options_for(rules: Sequence[Json], key: str) -> ReadOptions:
        """How the index reads an object: as the longest of its rules that has options says."""
        given = [rule for rule in rules if rule["options"] and key.startswith(rule["prefix"])]
        longest: Json = max(given, key=lambda rule: len(rule["prefix"]), default={"options": {}})
        return msgspec.convert(longest["options"], ReadOptions)

    def status(self, bucket: str, prefix: str = "", where: str = "") -> Json:
        """Coverage, and how many objects and bytes `where` skips."""
        return dict(self._get("index/status", bucket=bucket, prefix=prefix, where=where))

    def wait(
        self,
        bucket: str,
        prefix: str = "",
        written_by_ms: int | None = None,
        watch: Callable[[Json], None] | None = None,
    ) -> Json:
        """The status, once every object (written by then, if a time is given) has been tried."""
        began = time.monotonic()
        while True:
            asked = time.monotonic()
            status = self.status(bucket, prefix)
            if watch:
                watch(status)
            oldest = status["oldest_pending_ms"]
            caught_up = oldest is None or (written_by_ms is not None and oldest > written_by_ms)
            if caught_up and not status["sweeping"]:
                return status
            # Counting walks the whole prefix, so leave the node most of its time for indexing.
            now = time.monotonic()
            time.sleep(
                max(min(0.05 + (now - began) / 10, 1), 4 * min(now - asked, now - began - 1))
            )

    def statistics(self, bucket: str, prefix: str = "", where: str = "") -> Iterator[Json]:
        """Every object under the prefix, with its statistics and whether `where` lists it."""
        after: str | None = ""
        while after is not None:
            page = self._get(
                "index/objects", bucket=bucket, prefix=prefix, where=where, after=after
            )
            yield from page["objects"]
            after = page["next"]

    def history(self, bucket: str, prefix: str = "") -> list[str]:
        """The conditions lately asked of an indexed prefix, oldest first."""
        return list(self._get("index/history", bucket=bucket, prefix=prefix))

    def create_view(self, name: str, bucket: str, prefix: str, where: str) -> Json:
        return self._post("view/create", name=name, bucket=bucket, prefix=prefix, where=where)

    def views(self) -> list[Json]:
        return list(self._get("view/list"))

    def drop_view(self, name: str) -> Json:
        return self._post("view/drop", name=name)

    def _get(self, route: str, **query: str) -> Any:
        return self._client.admin("GET", route, query={k: v for k, v in query.items() if v})

    def _post(self, route: str, **body: object) -> Json:
        return dict(self._client.admin("POST", route, msgspec.to_builtins(body)))
