"""What the nodes themselves count of the requests that a block of code makes."""

import contextlib
from types import SimpleNamespace

from prometheus_client.parser import text_string_to_metric_families


def _totals(cluster):
    """S3 requests and bytes sent so far, and the size of the answer that said so."""
    with cluster.connect() as client:
        body = client.transport.request("GET", "/_objstore/metrics").body
    samples = [s for f in text_string_to_metric_families(body.decode()) for s in f.samples]
    requests = (
        s for s in samples if s.name == "objstore_requests_total" and s.labels["api"] == "s3"
    )
    sent = (s for s in samples if s.name == "objstore_sent_bytes_total")
    return sum(s.value for s in requests), sum(s.value for s in sent), len(body)


@contextlib.contextmanager
def counted(cluster):
    """On the first node. The counts are there when the block has ended."""
    traffic = SimpleNamespace()
    requests, sent, own = _totals(cluster)
    yield traffic
    later = _totals(cluster)
    traffic.s3_requests, traffic.sent_bytes = later[0] - requests, later[1] - sent - own
