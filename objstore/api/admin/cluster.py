"""Adding, draining, removing and weighing nodes, and what each of those would move."""

import asyncio

from msgspec import Struct

from objstore.api.admin.routes import AdminRequest, Route
from objstore.cluster.nodes import ChangeNode, NodeChange, changed, devices_of
from objstore.errors import StoreError
from objstore.upkeep.parts import Parts
from objstore.upkeep.survey import Status, survey
from ring import moves, rebalance


class Order(Struct, forbid_unknown_fields=True):
    change: NodeChange | None = None  # A plan without one shows the ring as it is.
    accept_loss: bool = False


class Share(Struct):
    """The fraction of all data that a node holds a replica of."""

    node: str
    before: float
    after: float


class Transfer(Struct):
    source: str | None  # None for a replica that is added.
    target: str | None
    share: float


class Plan(Struct):
    replicas: int
    moved_share: float  # Of all replicas.
    moved_chunks: int  # An estimate.
    moves: list[Transfer]
    nodes: list[Share]


async def plan(request: AdminRequest) -> Plan:
    return await _check_and_plan(request.parts, request.json(Order))


async def change(request: AdminRequest) -> Plan:
    order = request.json(Order)
    if order.change is None:
        raise StoreError("InvalidRequest", "the request names no change")
    planned = await _check_and_plan(request.parts, order)
    await request.parts.cluster.publish(ChangeNode(order.change))
    await request.parts.cluster.settle_ring()
    return planned


async def _check_and_plan(parts: Parts, order: Order) -> Plan:
    status = await survey(parts)
    nodes, old = dict(parts.cluster.nodes), parts.cluster.ring
    new = old
    if order.change:
        nodes[order.change.node] = changed(nodes, order.change)
        _check_safe(status, order.change, order.accept_loss)
    if (devices := devices_of(nodes.values())) != old.devices:
        new = await asyncio.to_thread(rebalance, old, devices.values())
    transfers = [Transfer(m.source, m.target, m.share) for m in moves(old, new)]
    copied = sum(transfer.share for transfer in transfers if transfer.target)
    chunks = sum(node.chunks for node in status.nodes) / status.replicas
    before, after = old.shares(), new.shares()
    replicas = len(new.place(b""))
    shares = [Share(n, before.get(n, 0), after.get(n, 0)) for n in sorted({*before, *after})]
    return Plan(replicas, copied / replicas, round(copied * chunks), transfers, shares)


def _check_safe(status: Status, change: NodeChange, accept_loss: bool) -> None:
    """The refusals that depend on how the cluster is doing. `changed` makes the others."""
    node = next((node for node in status.nodes if node.id == change.node), None)
    others_up = sum(n.state == "up" and n.role == "storage" and n is not node for n in status.nodes)
    if node is None or node.role in ("new", "proxy", "drained"):
        if node and node.state == "down" and change.action == "add":
            raise _refusal(f"{node.id} is down: start it before adding it")
    elif change.action == "drain" and others_up < status.replicas:
        raise _refusal(
            f"only {others_up} other nodes are up to hold {status.replicas} replicas: "
            "start or add another first"
        )
    elif change.action == "remove":
        progress = status.progress
        if node.shards or progress.shards_without_leader or progress.shards_being_counted:
            raise _refusal(
                f"{node.id} may still be a member of some shards: wait until `objstore status` "
                "shows it as drained"
            )
        if not (accept_loss and node.state == "down"):
            raise _refusal(
                f"{node.id} still holds {node.chunks} chunks: wait until `objstore status` shows "
                "it as drained, or, if it is down for good, pass --accept-loss"
            )


def _refusal(message: str) -> StoreError:
    return StoreError("Conflict", message)


ROUTES = [Route("POST", "cluster/plan", plan), Route("POST", "cluster/change", change)]
