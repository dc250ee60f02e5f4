"""The nodes of a cluster."""

from msgspec import Struct

JOINED = "joined"  # Serves requests and holds no data: a proxy, or a drive not added yet.
ACTIVE = "active"
DRAINING = "draining"
REMOVED = "removed"


class NodeInfo(Struct, frozen=True, omit_defaults=True):
    id: str
    url: str  # Where clients reach it.
    address: str  # "host:port", where other nodes reach it.
    host: str
    zone: str
    tier: str
    weight: float
    state: str
    incarnation: str  # New whenever the drive starts empty. "" for a node without a drive.
