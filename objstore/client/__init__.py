"""The Python client. Importing it loads neither Arrow, fsspec nor Spark."""

from objstore.client.core import Client
from objstore.client.values import ChunkLocation, ObjectInfo, Placement, Replica
from objstore.errors import StoreError

__all__ = ["ChunkLocation", "Client", "ObjectInfo", "Placement", "Replica", "StoreError"]
