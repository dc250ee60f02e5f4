"""A cluster's own metrics."""

from prometheus_client.parser import text_string_to_metric_families

from objstore.local import LocalCluster


def metric(cluster: LocalCluster, name: str, only: str = "") -> int:
    """Summed over the nodes, or of `only` one. A counter starts again when its node does."""
    found = []
    for node in [only] if only else [f"n{number}" for number in range(cluster.nodes)]:
        with cluster.connect(node) as client:
            text = client.transport.request("GET", "/_objstore/metrics").body.decode()
        for family in text_string_to_metric_families(text):
            if family.name == f"objstore_{name}":
                found += [sample.value for sample in family.samples]
    assert found, f"there is no metric named {name}"
    return int(sum(found))
