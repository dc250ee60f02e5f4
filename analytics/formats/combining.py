"""Rows from several files as one table."""

from collections.abc import Iterable, Sequence

import pyarrow as pa

from analytics.formats.writing import as_text
from analytics.names import fold


class Header:
    """Every column seen so far, in the order and spelling in which it first appeared."""

    def __init__(self) -> None:
        self._names: dict[tuple[str, int], str] = {}

    @property
    def names(self) -> list[str]:
        return list(self._names.values())

    def add(self, names: Iterable[str]) -> list[str]:
        """Returns the names that are new."""
        new = {key: name for key, name in _keyed(names).items() if key not in self._names}
        self._names |= new
        return list(new.values())

    def arrange(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        """The batch under this header, with nulls for the columns that it lacks."""
        own = dict(zip(_keyed(batch.schema.names), batch.columns, strict=True))
        columns = [own[key] if key in own else pa.nulls(batch.num_rows) for key in self._names]
        return pa.RecordBatch.from_arrays(columns, self.names)

    def combine(self, batches: Sequence[pa.RecordBatch]) -> pa.Table:
        arranged = [self.arrange(batch) for batch in batches]
        columns = [
            joined([batch.column(at) for batch in arranged]) for at in range(len(self._names))
        ]
        return pa.Table.from_arrays(columns, self.names)


def _keyed(names: Iterable[str]) -> dict[tuple[str, int], str]:
    """By folded name and how many like it came before, so that no repeated name is lost."""
    keyed: dict[tuple[str, int], str] = {}
    for name in names:
        repeat = 0
        while (fold(name), repeat) in keyed:
            repeat += 1
        keyed[fold(name), repeat] = name
    return keyed


def joined(pieces: Sequence[pa.Array]) -> pa.ChunkedArray:
    """One column, which is text if the pieces' types cannot be reconciled without loss."""
    try:
        tables = [pa.table({"": piece}) for piece in pieces]
        return pa.concat_tables(tables, promote_options="permissive").column(0)
    except pa.ArrowException:
        return pa.chunked_array([as_text(piece) for piece in pieces])
