"""What goes wrong in a run. Most faults pick on the leader, since that is where bugs hide."""

from tests.simulation.world import Disk, Process


class Faults:
    def __init__(self, cluster):
        self.cluster = cluster
        self.random = random = cluster.random
        self.history = []
        self._fate = Process(cluster.world)
        # One drive may lose or damage what it had synced. More, and the promises do not hold.
        self._bad_drive = random.choice(cluster.drives) if len(cluster.wanted) >= 3 else None
        kinds = [
            self.crash, self.crash, self.crash_all, self.crash_on_change, self.freeze,
            self.isolate, self.isolate, self.split, self.cut_one_way, self.degrade_network,
            self.slow_disk, self.fill_disk, self.move_group, self.move_group, self.hand_over,
            random.choice([self.wipe, self.rot]), self.heal_network, self.stampede, self.rush,
        ]  # fmt: skip
        self._kinds = random.sample(kinds, random.randint(3, len(kinds)))
        self._healed = False

    def strike(self):
        cluster = self.cluster
        leaders = cluster.leaders()
        drives = [cluster.nodes[name] for name in cluster.drives]
        node = self.random.choice(leaders if leaders and self.random.random() < 0.6 else drives)
        fault = self.random.choice(self._kinds)
        self.history.append(f"{cluster.world.now:.2f} {fault.__name__} {node.name}")
        fault(node)

    def _later(self, action, *arguments):
        self._fate.call_later(
            self.random.choice((0.01, 0.5, 3)) * self.random.random(), action, *arguments
        )

    def crash(self, node):
        if not node.process.is_dead:
            node.crash()
            self._later(self._restart, node)

    def _restart(self, node):
        if node.process.is_dead:
            node.start()

    def crash_all(self, _):
        """A power cut, with writes on their way."""
        for node in self.cluster.nodes.values():
            self.cluster.write(node)
            self._fate.call_later(0.02 * self.random.random(), self._crash_unless_healed, node)

    def _crash_unless_healed(self, node):
        if not self._healed:
            self.crash(node)

    def crash_on_change(self, _, left=150, seen=None):
        """Crashes nodes just after they vote or take the lead."""
        now = {
            node: (node.replica.raft.term, node.replica.raft.leading is None)
            for node in self.cluster.nodes.values()
            if node.replica
        }
        for node in now:
            if seen and now[node] != seen.get(node, now[node]) and self.random.random() < 0.4:
                self._crash_unless_healed(node)
        if left:
            self._fate.call_later(
                0.02 * self.random.random(), self.crash_on_change, _, left - 1, now
            )

    def freeze(self, node):
        node.process.frozen_until = self.cluster.world.now + 3 * self.random.random()

    def stampede(self, _):
        """Every clock leaps at once, so that several members stand in the same term."""
        for node in self.cluster.nodes.values():
            for _ in range(20):
                node.process.call_soon(self._leap, node)

    def _leap(self, node):
        if node.replica:
            node.replica.raft.tick()
            node.groups._wake(node.replica)

    def rush(self, _):
        """Requests that overlap, with one node reading while the others write."""
        cluster = self.cluster
        reader, *writers = self.random.sample(list(cluster.nodes.values()), 3)
        for _ in range(5):
            for request, node in (
                (cluster.read, reader),
                (cluster.write, self.random.choice(writers)),
            ):
                self._fate.call_later(
                    self.random.random() * cluster.network.delay * 5, request, node
                )

    def isolate(self, node):
        self._cut({node.name})

    def split(self, node):
        self._cut({node.name, *self.random.sample(list(self.cluster.nodes), 2)})

    def _cut(self, side):
        names = self.cluster.nodes
        cut = {(a, b) for a in names for b in names if (a in side) != (b in side)}
        self.cluster.network.cut = cut

    def cut_one_way(self, node):
        for other in self.random.sample(list(self.cluster.nodes), 2):
            self.cluster.network.cut.add(
                self.random.choice([(node.name, other), (other, node.name)])
            )

    def degrade_network(self, _):
        self.cluster.network.loss = self.random.choice((0.02, 0.1, 0.3))
        self.cluster.network.delay = self.random.choice((0.002, 0.05, 0.3))

    def heal_network(self, _):
        network = self.cluster.network
        network.cut, network.loss, network.delay = set(), 0.0, 0.002

    def slow_disk(self, node):
        node.disk.delay = self.random.choice((0.05, 0.3, 1.5))

    def fill_disk(self, node):
        node.disk.is_full = True
        self._later(setattr, node.disk, "is_full", False)

    def move_group(self, _):
        drives = self.cluster.drives
        size = self.random.randint(3 if self._bad_drive else 1, len(drives))
        self.cluster.wanted = self.random.sample(drives, size)

    def hand_over(self, node):
        node.process.create_task(node.groups.hand_over())

    def wipe(self, _):
        if self._bad_drive:
            node = self.cluster.nodes[self._bad_drive]
            self.crash(node)
            node.disk = Disk(self.cluster.world, f"wiped{len(self.history)}")
            self._kinds = [kind for kind in self._kinds if kind != self.wipe]

    def rot(self, _):
        for _ in range(4 if self._bad_drive else 0):
            self.cluster.nodes[self._bad_drive].disk.rot()

    def heal(self):
        self._healed = True
        self.heal_network(None)
        for node in self.cluster.nodes.values():
            self._restart(node)
            if node.disk:
                node.disk.delay, node.disk.is_full = 0.004, False
