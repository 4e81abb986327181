"""Runs three Kafka nodes on loopback, with replication 3 and at least two replicas in sync."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from deploy.stack.servers import Kafka, free_port

REPLICATED = {
    "default.replication.factor": 3,
    "min.insync.replicas": 2,
    "offsets.topic.replication.factor": 3,
    "transaction.state.log.replication.factor": 3,
    "transaction.state.log.min.isr": 2,
    "log.cleaner.dedupe.buffer.size": 8 << 20,  # The default would take a third of the heap.
}


class Node(Kafka):
    """Runs a broker that is also a controller. `stop()` is graceful, and `stop(kill=True)` is a crash."""

    java_options = ("-Xmx400m", "-XX:TieredStopAtLevel=1")  # Three start at once, so they compile less.

    def __init__(self, root: Path, number: int) -> None:
        self.name, self.number = f"kafka-{number}", number
        super().__init__(root, free_port())


class Cluster:
    """Runs the nodes. `nodes` is keyed by node id, and `address` lists them all for a client."""

    def __init__(self, root: Path, settings: Mapping[str, object] | None = None) -> None:
        """`settings` are further broker properties."""
        self.nodes = {number: Node(root, number) for number in (1, 2, 3)}
        self.address = ",".join(node.address for node in self.nodes.values())
        voters = ",".join(f"{number}@{node.controller}" for number, node in self.nodes.items())
        for number, node in self.nodes.items():
            node.cluster_id = self.nodes[1].cluster_id
            node.settings = {"node.id": number, "controller.quorum.voters": voters}
            node.settings |= {**REPLICATED, **(settings or {})}

    def start(self) -> None:
        """Starts the nodes that are down, all at once, since none answers without a majority."""
        with ThreadPoolExecutor() as threads:
            list(threads.map(Node.start, self.nodes.values()))

    def stop(self) -> None:
        """Kills them all. The last could not stop gracefully, as it has no majority to ask."""
        for node in self.nodes.values():
            node.stop(kill=True)
