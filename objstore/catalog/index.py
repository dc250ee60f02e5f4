"""What the index does inside each command that changes a name.

Statistics are filed under the blob, whose bytes never change, so they cannot describe anything
else. A bucket with no rule and no large filtered listing pays one lookup.
"""

from objstore.catalog import index_tables
from objstore.catalog.index_tables import (
    BUCKETS,
    PENDING,
    RULES,
    SUMMARIES,
    SWEEPS,
    log_change,
    rules_of,
)
from objstore.catalog.tables import Tables
from objstore.model.objects import Row


def named(tables: Tables, bucket: bytes, key: str, row: Row, origin: bytes | None = None) -> None:
    """`row` is now the key's current version. `origin` is a blob with the same bytes."""
    if (rules := rules_of(tables, bucket)) is None:
        return
    log_change(tables, bucket, key)
    if covering := rules.covering(key):
        if origin and (inherited := tables.get(SUMMARIES + origin)):
            tables.put(SUMMARIES + row.blob, inherited)
        wanted = index_tables.wanted_by(covering)
        if not index_tables.is_complete(index_tables.summary_of(tables, row.blob, wanted), wanted):
            tables.put(PENDING + bucket + key.encode(), b"")


def unnamed(tables: Tables, bucket: bytes, key: str, row: Row) -> None:
    """`row` is no longer the key's current version."""
    if rules_of(tables, bucket) is not None:
        log_change(tables, bucket, key)
        tables.delete(PENDING + bucket + key.encode())


def amended(tables: Tables, bucket: bytes, key: str, row: Row) -> None:
    """The current version's metadata, tags or time changed."""
    if rules_of(tables, bucket) is not None:
        log_change(tables, bucket, key)


def dropped(tables: Tables, blob: bytes) -> None:
    if tables.get(SUMMARIES + blob) is not None:
        tables.delete(SUMMARIES + blob)


def emptied(tables: Tables, bucket: bytes) -> None:
    """The bucket is deleted. A sweep that finds no rules clears its logs away."""
    if rules_of(tables, bucket) is not None:
        tables.delete(BUCKETS + bucket + RULES)
        tables.put(SWEEPS + bucket, b"")
