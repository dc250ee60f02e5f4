"""A cluster's own counters, from its metrics."""

from prometheus_client.parser import text_string_to_metric_families

from objstore.local import LocalCluster


def counter(cluster: LocalCluster, name: str, only: str = "") -> int:
    """Summed over the nodes, or of `only` one. Each counts from when it last started."""
    total = 0.0
    for node in [only] if only else [f"n{number}" for number in range(cluster.nodes)]:
        with cluster.connect(node) as client:
            text = client.transport.request("GET", "/_objstore/metrics").body.decode()
        for family in text_string_to_metric_families(text):
            total += sum(s.value for s in family.samples if s.name == f"objstore_{name}_total")
    return int(total)
