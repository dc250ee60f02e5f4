"""A member's log: an outline of all of it in memory, with the newest entries cached."""

from collections.abc import Callable

from msgspec import Struct

from objstore.consensus.membership import Membership
from objstore.consensus.messages import Entry


class Outline(Struct, array_like=True):
    """All that elections and matching need, so that a damaged entry never makes a log shorter.

    The log holds the entries after `base`, up to `last`. Each list gives the index at which a
    value took effect, and starts with the value in force at `base`.
    """

    base: int
    last: int
    terms: list[tuple[int, int]]
    memberships: list[tuple[int, Membership]]

    @classmethod
    def starting_at(cls, index: int, term: int, members: Membership) -> "Outline":
        return cls(index, index, [(index, term)], [(index, members)])


class Log:
    def __init__(self, outline: Outline, read_saved: Callable[[int], Entry | None]) -> None:
        """`read_saved` gives the entry on disk at an index, or None if it is damaged."""
        self._read_saved = read_saved
        self._adopt(outline)
        self.saved = self.last  # On stable storage up to here.
        self._taken = self.last  # Saved, or being saved, up to here.

    def _adopt(self, outline: Outline) -> None:
        self.base = outline.base
        self.last = outline.last
        self._terms = list(outline.terms)
        self._memberships = list(outline.memberships)
        self.members_index, self.members = self._memberships[-1]
        self._cache: list[Entry] = []
        self.cached_bytes = 0

    def outline(self) -> Outline:
        return Outline(self.base, self.last, list(self._terms), list(self._memberships))

    @property
    def last_term(self) -> int:
        return self._terms[-1][1]

    def term_at(self, index: int) -> int | None:
        return self._run_at(index)[1] if self.base <= index <= self.last else None

    def term_start(self, index: int) -> int:
        """Where the term of the entry at `index` began."""
        return self._run_at(index)[0]

    def _run_at(self, index: int) -> tuple[int, int]:
        if index >= self._terms[-1][0]:
            return self._terms[-1]
        return next(run for run in reversed(self._terms) if run[0] <= index)

    def read(self, first: int, last: int, limit_bytes: int) -> list[Entry]:
        """Entries from `first` on. Stops after the limit is passed, or before a damaged one."""
        uncached = self.last - len(self._cache)
        if first > uncached and self.cached_bytes <= limit_bytes:
            return self._cache[first - uncached - 1 : last - uncached]
        entries = []
        for index in range(first, last + 1):
            cached = index > uncached
            entry = self._cache[index - uncached - 1] if cached else self._read_saved(index)
            if entry is None:
                break
            entries.append(entry)
            limit_bytes -= len(entry.data) + 64
            if limit_bytes <= 0:
                break
        return entries

    def append(self, entry: Entry) -> None:
        self.last += 1
        self._cache.append(entry)
        self.cached_bytes += len(entry.data)
        if entry.term != self._terms[-1][1]:
            self._terms.append((self.last, entry.term))
        if entry.members:
            self._memberships.append((self.last, entry.members))
            self.members_index, self.members = self._memberships[-1]

    def truncate(self, last: int) -> None:
        """Drops the entries after `last`."""
        del self._cache[max(0, len(self._cache) - (self.last - last)) :]
        self.cached_bytes = sum(len(entry.data) for entry in self._cache)
        self.last = last
        self._terms = [run for run in self._terms if run[0] <= last]
        self._memberships = [run for run in self._memberships if run[0] <= last]
        self.members_index, self.members = self._memberships[-1]
        self.saved = min(self.saved, last)
        self._taken = min(self._taken, last)

    def compact(self, base: int) -> None:
        """Drops the entries up to `base`, which are saved and whose effect is being saved."""
        self.uncache(base)
        self.base = base
        while len(self._terms) > 1 and self._terms[1][0] <= base:
            del self._terms[0]
        while len(self._memberships) > 1 and self._memberships[1][0] <= base:
            del self._memberships[0]

    def replace(self, outline: Outline) -> None:
        """Starts afresh at a snapshot. Nothing counts as saved until the snapshot is."""
        self._adopt(outline)
        self.saved = self._taken = 0

    def uncache(self, upto: int) -> None:
        count = min(upto, self.saved) - (self.last - len(self._cache))
        if count > 0:
            self.cached_bytes -= sum([len(entry.data) for entry in self._cache[:count]])
            del self._cache[:count]

    @property
    def has_unsaved(self) -> bool:
        return self._taken < self.last

    def take_unsaved(self) -> list[Entry]:
        """The entries to save, which end at `last`. Call `mark_saved` before taking more."""
        count = self.last - max(self._taken, self.base)
        self._taken = self.last
        return self._cache[len(self._cache) - count :]

    def mark_saved(self) -> None:
        self.saved = self._taken
