"""An S3 endpoint under test."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import boto3
import psutil
from botocore.config import Config


@dataclass
class Target:
    name: str
    urls: list[str]
    access_key: str
    secret_key: str
    pids: Callable[[], list[int]] = list  # Of its servers, when they run on this machine.

    @property
    def url(self) -> str:
        return self.urls[0]

    def s3(self, node: int = 0) -> Any:
        config = Config(
            max_pool_connections=32,
            request_checksum_calculation="when_required",
            response_checksum_validation="when_required",
            read_timeout=600,
            s3={"addressing_style": "path"},
        )
        return boto3.client(
            "s3",
            endpoint_url=self.urls[node],
            aws_access_key_id=self.access_key,
            aws_secret_access_key=self.secret_key,
            region_name="us-east-1",
            config=config,
        )

    def processes(self) -> list[psutil.Process]:
        found = set()
        for pid in self.pids():
            with suppress(psutil.NoSuchProcess):
                process = psutil.Process(pid)
                found |= {process, *process.children(recursive=True)}
        return list(found)

    def cpu_seconds(self) -> float:
        return float(sum(self._each(lambda process: sum(process.cpu_times()[:2]))))

    def written_bytes(self) -> int:
        """What its processes have sent toward the disk."""
        return int(sum(self._each(lambda process: process.io_counters().write_bytes)))

    def memory_bytes(self) -> list[int]:
        """Each process's own memory: what is resident, less mapped files."""
        return [info.rss - info.shared for info in self._each(psutil.Process.memory_info)]

    def _each(self, read: Callable[[psutil.Process], Any]) -> list[Any]:
        values = []
        for process in self.processes():
            with suppress(psutil.NoSuchProcess):
                values.append(read(process))
        return values
