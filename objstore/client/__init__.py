"""The Python client. Importing it loads neither Arrow, fsspec nor Spark."""

from typing import TYPE_CHECKING, Any

from objstore.client.commit import Job, TaskOutput
from objstore.client.core import Client
from objstore.client.manifest import committed_objects
from objstore.client.values import ChunkLocation, ObjectInfo, Placement, Replica
from objstore.errors import StoreError

if TYPE_CHECKING:
    from objstore.client.arrow import dataset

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
    "dataset",
]


def __getattr__(name: str) -> Any:
    if name == "dataset":
        from objstore.client.arrow import dataset

        return dataset
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
