"""PUT, GET, mixed, list and delete, side by side with the peers."""

from contextlib import ExitStack

from bench.lab import Lab, Plot, Table, Target, target_of
from bench.load import Outcome
from bench.report import Cell
from bench.turns import in_turns
from bench.watch import Use
from bench.workloads import Workload, new_bucket

DEFAULT = [
    "get:4KiB:64",
    "list:1000:8",
    "put:4KiB:64",
    "mixed:4KiB:64",
    "delete:4KiB:64",
    "get:16MiB:4",
    "put:16MiB:4",
]
_COLUMNS = [
    "workload", "store", "requests/s", "MB/s", "p50 ms", "p99 ms", "server CPU µs/request",
    "peak MB", "generator's share of a core",
]  # fmt: skip


def run(lab: Lab) -> list[Table]:
    workloads = [Workload.parse(text) for text in lab.workloads or DEFAULT]
    seconds, rounds = (0.3, 1) if lab.quick else (lab.seconds, lab.rounds)
    rows: list[list[Cell]] = []
    with ExitStack() as stack:
        ours = lab.endpoint or target_of(stack.enter_context(lab.cluster()))
        targets = [ours, *(stack.enter_context(lab.peer(name)) for name in lab.peers)]
        buckets = [stack.enter_context(new_bucket(t, remove=t is lab.endpoint)) for t in targets]
        for workload in workloads:
            lab.say(workload.name)
            timers = {
                _store(target, node): workload.timer(target, bucket, seconds, node)
                for target, bucket in zip(targets, buckets, strict=True)
                for node in range(1 if lab.quick else len(target.urls))
            }
            timed = in_turns(timers, rounds, lambda each: each[0].rate)
            rows += [_row(workload, store, *each) for store, each in timed.items()]
    note = f"The stores take turns for {rounds} rounds of {seconds:g} s. A row is the median round."
    details = Table("Workloads", _COLUMNS, rows, note=note)
    return [details, _ratios(details, workloads, ours.name)] if lab.peers else [details]


def _store(target: Target, node: int) -> str:
    return f"{target.name} n{node}" if len(target.urls) > 1 else target.name


def _row(workload: Workload, store: str, outcome: Outcome, use: Use) -> list[Cell]:
    moves_bytes, local = workload.kind in ("get", "put", "mixed"), bool(use.peak_bytes)
    return [
        workload.name,
        store,
        outcome.rate,
        outcome.rate * workload.size / 1e6 if moves_bytes else None,
        outcome.percentile_ms(50),
        outcome.percentile_ms(99),
        use.cpu_seconds * 1e6 / len(outcome.latencies) if local else None,
        use.peak_bytes / 1e6 if local else None,
        outcome.cpu_seconds / outcome.seconds,
    ]


def _ratios(details: Table, workloads: list[Workload], ours: str) -> Table:
    rows: list[list[Cell]] = []
    for workload in workloads:
        rates = {str(r[1]): float(r[2] or 0) for r in details.rows if r[0] == workload.name}
        own = [rates.pop(store) for store in list(rates) if store.startswith(ours)]
        peer = max(rates, key=lambda store: rates[store])
        rows.append([workload.name, peer, min(own) / rates[peer], max(own) / rates[peer]])
    columns = ["workload", "better peer", "slowest entry node", "fastest entry node"]
    plot = Plot("workload", columns[2:], label="times the better peer")
    return Table("Throughput as a ratio to the better peer", columns, rows, plot)
