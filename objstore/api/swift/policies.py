"""Swift's storage policies, which here are names for a bucket's tiers."""

from itertools import combinations

from objstore.api.swift.request import invalid
from objstore.model.buckets import BucketSettings
from objstore.model.chunks import TIERS

DEFAULT = "default"
# "hdd" keeps every replica on that tier; "ssd-hdd" keeps one on SSD and the rest on HDD.
POLICIES: dict[str, tuple[str, ...]] = {
    "-".join(tiers) or DEFAULT: tiers for count in range(3) for tiers in combinations(TIERS, count)
}


def policy_of(settings: BucketSettings) -> str:
    return "-".join(dict.fromkeys(settings.tiers)) or DEFAULT


def policy_in(headers: dict[str, str]) -> str | None:
    name = headers.get("x-storage-policy", "").lower()
    if name and name not in POLICIES:
        raise invalid(f"X-Storage-Policy must be one of {', '.join(POLICIES)}.")
    return name or None
