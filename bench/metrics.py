"""A cluster's own counters."""

from urllib.request import ProxyHandler, build_opener

from prometheus_client.parser import text_string_to_metric_families

from bench.target import Target


def total(target: Target, name: str) -> float:
    """The sum over all nodes of the samples named objstore_`name`."""
    direct, found = build_opener(ProxyHandler({})), []
    for url in target.urls:
        with direct.open(f"{url}/_objstore/metrics") as answer:
            for family in text_string_to_metric_families(answer.read().decode()):
                found += [s.value for s in family.samples if s.name == f"objstore_{name}"]
    assert found, f"there is no metric named {name}"
    return sum(found)
