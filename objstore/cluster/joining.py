"""How a starting node finds its cluster and takes its place in the record.

Nothing here founds a cluster on its own. Only a drive that an operator's command has given a
`Founding` does, and a drive that is empty waits for a seed however long that takes.
"""

import asyncio
import logging
from collections.abc import Sequence

from msgspec import Struct

from objstore.catalog.groups import Groups
from objstore.cluster.cluster import Cluster
from objstore.cluster.nodes import FoundCluster, Founding, JoinCluster, rejoined
from objstore.cluster.record import RECORD
from objstore.errors import SetupError, StoreError, Unreachable
from objstore.model.nodes import REMOVED, NodeInfo
from objstore.rpc import Call, Rpc

log = logging.getLogger(__name__)


class Removed(SetupError):
    def __init__(self, node_id: str) -> None:
        super().__init__(
            f"{node_id} was removed from the cluster: take it out of the config, "
            "or empty its drive to let it join again"
        )


class Greeting(Struct):
    cluster_id: str
    node_id: str
    address: str
    addresses: dict[str, str]


class Greet(Call[Greeting]):
    """Answered by any node that knows which cluster it belongs to."""


class Joiner:
    def __init__(
        self, rpc: Rpc, groups: Groups, cluster: Cluster, node: NodeInfo, seeds: Sequence[str]
    ) -> None:
        self.cluster_id = ""
        self._rpc = rpc
        self._groups = groups
        self._cluster = cluster
        self._node = node
        self._seeds = [seed for seed in seeds if seed != node.address]
        self._reasons: set[str] = set()
        rpc.serve(Greet, self._answer)

    async def discover(self) -> str:
        """Waits for a seed to answer, and returns the id of its cluster."""
        while not self.cluster_id:
            await self._greet_seeds()
            if not self.cluster_id:
                await asyncio.sleep(0.2)
        return self.cluster_id

    async def join(self, cluster_id: str, founding: Founding | None) -> None:
        """Returns once the record shows this node as it now is, and has a ring."""
        self.cluster_id = cluster_id
        greeter = asyncio.create_task(self._keep_greeting())
        try:
            while True:
                try:
                    return await self._enter(founding)
                except StoreError as error:
                    if error.status != 503:
                        raise SetupError(error.message) from None
                    self._note_wait(error)
                    await asyncio.sleep(0.2)
        finally:
            greeter.cancel()

    async def _enter(self, founding: Founding | None) -> None:
        cluster, node = self._cluster, self._node
        if founding:
            await self._groups.found(RECORD, list(founding.members))
            await self._groups.submit(RECORD, FoundCluster(founding))
        await cluster.refresh()
        if not cluster.copy.charter:
            raise Unreachable("the cluster is still being founded")
        if cluster.copy.charter[""].cluster_id != self.cluster_id:
            raise SetupError(f"the drive of {node.id} belongs to another cluster than its seeds")
        known = cluster.copy.nodes.get(node.id)
        entry = rejoined(known, node)
        if entry.state == REMOVED:
            raise Removed(node.id)
        if known and known.address != node.address:
            await self._check_vacated(known.address)
        if entry != known:
            await cluster.publish(JoinCluster(node))
        await cluster.settle_ring()

    async def _check_vacated(self, address: str) -> None:
        """Two hosts with one config would otherwise take the name from each other in turn."""
        try:
            other = await self._rpc.call_address(address, Greet(), timeout=2.0)
        except StoreError:
            return
        if other.node_id == self._node.id and other.address != self._node.address:
            raise SetupError(
                f"a node named {other.node_id} is running at {address}: give this one another name"
            )

    async def _keep_greeting(self) -> None:
        """The addresses that this node remembers may all have changed while it was down."""
        while True:
            await asyncio.sleep(1)
            await self._greet_seeds()

    async def _greet_seeds(self) -> None:
        await asyncio.gather(*map(self._greet, self._seeds))

    async def _greet(self, seed: str) -> None:
        try:
            greeting = await self._rpc.call_address(seed, Greet(), timeout=2.0)
            if self.cluster_id not in ("", greeting.cluster_id):
                raise Unreachable(f"the seed {seed} belongs to another cluster")
        except StoreError as error:
            self._note_wait(error)
            return
        self.cluster_id = greeting.cluster_id
        known = self._cluster.addresses
        news = {id: address for id, address in greeting.addresses.items() if id not in known}
        self._cluster.hear(news | {greeting.node_id: greeting.address})

    async def _answer(self, call: Greet) -> Greeting:
        if not self.cluster_id:
            raise Unreachable(f"{self._node.id} has not joined a cluster yet")
        return Greeting(self.cluster_id, self._node.id, self._node.address, self._cluster.addresses)

    def _note_wait(self, error: StoreError) -> None:
        if error.message not in self._reasons:
            self._reasons.add(error.message)
            log.warning("waiting to join the cluster", extra={"reason": error.message})
