"""Typed calls between nodes."""

from objstore.rpc.calls import Call
from objstore.rpc.endpoint import Rpc

__all__ = ["Call", "Rpc"]
