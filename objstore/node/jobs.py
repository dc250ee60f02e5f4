"""The background jobs: each module of objstore.upkeep that has a `run(parts)`."""

import asyncio
import importlib
import logging
import pkgutil
from collections.abc import Awaitable, Callable
from types import ModuleType

from objstore import catalog, upkeep
from objstore.errors import StoreError
from objstore.upkeep.parts import Parts

Job = Callable[[Parts], Awaitable[None]]

_RETRY_SECONDS = 1.0

log = logging.getLogger(__name__)


def load_jobs() -> dict[str, Job]:
    """Also registers every command and query, which must happen before a log is replayed."""
    _import_all(catalog)
    return {module.__name__: module.run for module in _import_all(upkeep) if hasattr(module, "run")}


def _import_all(package: ModuleType) -> list[ModuleType]:
    found = pkgutil.iter_modules(package.__path__, f"{package.__name__}.")
    return [importlib.import_module(module.name) for module in found]


async def keep_running(name: str, job: Job, parts: Parts) -> None:
    while True:
        try:
            return await job(parts)
        except StoreError as error:
            log.warning("a job was interrupted", extra={"job": name, "reason": error.message})
        except Exception:
            parts.counters["job_failures"] += 1
            log.exception("a job failed", extra={"job": name})
        await asyncio.sleep(_RETRY_SECONDS)
