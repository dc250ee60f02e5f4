"""A weighted consistent-hash ring: which devices should hold the replicas of a key."""

from ring.builder import build, rebalance
from ring.devices import Device
from ring.plan import Move, moves
from ring.ring import Ring

__all__ = ["Device", "Move", "Ring", "build", "moves", "rebalance"]
