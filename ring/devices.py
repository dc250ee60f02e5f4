"""The things that a ring places replicas on."""

import math
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Device:
    """One drive. Weights are relative, and a weight of 0 drains the device."""

    id: str
    zone: str = ""
    host: str = ""  # Hosts of one name in two zones count as two hosts.
    tier: str = "ssd"
    weight: float = 1.0

    def __post_init__(self) -> None:
        if not (math.isfinite(self.weight) and self.weight >= 0):
            raise ValueError(f"the weight of {self.id} must be 0 or more, not {self.weight}")
