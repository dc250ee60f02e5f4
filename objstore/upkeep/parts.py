"""The parts of one running node, as its HTTP handlers and background jobs see them."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from objstore.model.settings import Settings

if TYPE_CHECKING:
    from objstore.catalog.groups import Groups
    from objstore.chunks.drive import Drive
    from objstore.cluster.cluster import Cluster
    from objstore.proxy.bodies import Bodies
    from objstore.proxy.store import Store
    from objstore.rpc import Rpc

T = TypeVar("T")

# "blocks_mended" is exported as objstore_blocks_mended_total.
COUNTERS = (
    "blocks_mended",
    "chunk_files_removed",
    "chunks_reconciled",
    "expired_objects",
    "expired_uploads",
    "job_failures",
    "mend_failures",
    "objects_summarized",
    "received_bytes",
    "repaired_bytes",
    "sent_bytes",
    "sliced_extents_read",
)


@dataclass
class Parts:
    rpc: Rpc
    groups: Groups
    cluster: Cluster
    drive: Drive | None  # None on a node that is only a proxy.
    bodies: Bodies
    store: Store
    settings: Settings
    folder: Path | None = None  # The drive's folder.
    counters: dict[str, int] = field(default_factory=lambda: dict.fromkeys(COUNTERS, 0))
    _shared: dict[type[Any], Any] = field(default_factory=dict)

    def shared(self, kind: type[T]) -> T:
        """This node's one `kind(parts)`, made on first use: state that a job and a route share."""
        if kind not in self._shared:
            make: Any = kind
            self._shared[kind] = make(self)
        found: T = self._shared[kind]
        return found
