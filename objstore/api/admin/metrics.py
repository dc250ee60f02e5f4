"""This node's metrics, for Prometheus. They hold no name of a bucket, key or account."""

import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate

from prometheus_client import CollectorRegistry, Metric, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4

from objstore.api.admin.routes import AdminRequest, Route
from objstore.api.http import Response
from objstore.upkeep.parts import Parts
from objstore.upkeep.survey import GroupReport, damaged_replicas, report_led_groups
from objstore.upkeep.traffic import BOUNDS_SECONDS, Traffic

_LABELS = "api", "method", "status"


@dataclass(eq=False)
class NodeCollector:
    parts: Parts
    led: list[GroupReport]

    def collect(self) -> Iterator[Metric]:
        yield from self._requests()
        for name, meaning, value in self._gauges():
            yield GaugeMetricFamily(f"objstore_{name}", meaning, value)
        counters = {"rpc_messages_sent": self.parts.rpc.sent, **self.parts.counters}
        if drive := self.parts.drive:
            counters["chunk_read_bytes"] = drive.read_bytes
            counters["chunk_written_bytes"] = drive.written_bytes
        for name, value in sorted(counters.items()):
            yield CounterMetricFamily(f"objstore_{name}", name.replace("_", " "), value)

    def _requests(self) -> Iterator[Metric]:
        counts = CounterMetricFamily("objstore_requests", "Requests answered", labels=_LABELS)
        times = HistogramMetricFamily("objstore_request_seconds", "Time to answer", labels=_LABELS)
        bounds = [*map(str, BOUNDS_SECONDS), "+Inf"]
        for labels, timings in sorted(self.parts.shared(Traffic).timings.items()):
            values = [*map(str, labels)]
            counts.add_metric(values, sum(timings.counts))
            buckets = list(zip(bounds, accumulate(timings.counts), strict=True))
            times.add_metric(values, buckets, timings.seconds)
        yield from (counts, times)

    def _gauges(self) -> Iterator[tuple[str, str, float]]:
        parts, led = self.parts, self.led
        nodes = parts.cluster.nodes
        groups = parts.groups.status()
        yield "serving", "1 while the node reaches a majority", parts.cluster.is_fresh
        yield "ring_version", "Version of the ring in use", parts.cluster.ring.version
        yield "nodes", "Nodes in the cluster", len(nodes)
        yield "nodes_down", "Nodes that do not answer", sum(not parts.rpc.is_up(n) for n in nodes)
        yield "shards", "Groups that this node is a member of", len(groups)
        yield "shards_led", "Groups that this node leads", len(led)
        yield "shard_terms", "Sum of their terms: rises with elections", sum(g.term for g in groups)
        where = "in the shards that this node leads"
        short = sum(report.under_replicated for report in led)
        yield "chunks_to_repair", f"Chunks that lack a replica, {where}", short
        yield "chunks_to_move", f"Misplaced chunks, {where}", sum(r.misplaced for r in led)
        yield "chunks_lost", f"Chunks with no replica, {where}", sum(r.lost for r in led)
        yield "replicas_damaged", "Replicas here that could not be mended", damaged_replicas(parts)
        if parts.folder:
            usage = shutil.disk_usage(parts.folder)
            yield "drive_capacity_bytes", "Size of the drive's filesystem", usage.total
            yield "drive_free_bytes", "Free space on the drive's filesystem", usage.free


async def metrics(request: AdminRequest) -> Response:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(NodeCollector(request.parts, await report_led_groups(request.parts)))
    return Response(200, {"Content-Type": CONTENT_TYPE_PLAIN_0_0_4}, generate_latest(registry))


ROUTES = [Route("GET", "metrics", metrics, "public")]
