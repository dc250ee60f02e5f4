"""What a kind of index must do. More are registered by entry point: see docs/index.md."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from analytics.predicates.tree import Term
from analytics.statistics.readings import Column


class Kind(ABC):
    """An instance summarizes one object. The class tests many objects' summaries at once.

    A kind's name fixes the form of its summary for good: a new form takes a new name.
    """

    arity: ClassVar[int] = 1  # How many columns it covers.
    stored_as: ClassVar[Any] = Any  # The type that msgspec decodes a summary into.

    @abstractmethod
    def add(self, *columns: Column) -> None:
        """Take in one batch of rows. Raise FormatError to give up on this object."""

    @abstractmethod
    def summary(self) -> object:
        """Anything that msgpack can hold."""

    @classmethod
    def load(cls, summaries: list[Any]) -> Any:
        """Arrange summaries for fast tests. The result is kept, and passed to `may_match`."""
        return summaries

    @classmethod
    @abstractmethod
    def may_match(cls, loaded: Any, columns: Sequence[str], terms: Sequence[Term]) -> ArrayLike:
        """For each summary, false only if no row can make all of `terms` true.

        Each term reads at least one of `columns`. Pass over those that you do not understand.
        """

    @classmethod
    def describe(cls, summary: Any) -> object:
        """The summary as JSON, for people and for engines."""
        return None
