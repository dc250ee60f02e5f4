"""Lets a job pass over the groups in which nothing has happened, so that those cost nothing."""

from objstore.cluster.record import RECORD, Position
from objstore.upkeep.parts import Parts


class Watch:
    """One job's memory of the groups that this node leads."""

    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._indexes: dict[int, int] = {}
        self._position = Position()

    def changed_groups(self) -> list[int]:
        """Those that are newly led or have applied a command. All, if the record has changed."""
        position, indexes = self._parts.cluster.copy.position, self._parts.groups.led_indexes()
        seen = self._indexes if position == self._position else {}
        self._position, self._indexes = position, indexes
        return [] if indexes == seen else [g for g in indexes if indexes[g] != seen.get(g)]

    def changed_shards(self) -> list[int]:
        return [group for group in self.changed_groups() if group != RECORD]

    def again(self, group: int) -> None:
        """The job is not done with the group, which counts as changed the next time."""
        self._indexes.pop(group, None)
