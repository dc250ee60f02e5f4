"""The Python client. Importing it loads neither Arrow, fsspec nor Spark."""

from objstore.client.commit import Job, TaskOutput
from objstore.client.core import Client
from objstore.client.manifest import committed_objects
from objstore.client.values import ChunkLocation, ObjectInfo, Placement, Replica
from objstore.errors import StoreError

__all__ = [
    "ChunkLocation",
    "Client",
    "Job",
    "ObjectInfo",
    "Placement",
    "Replica",
    "StoreError",
    "TaskOutput",
    "committed_objects",
]
