"""A Mosquitto with persistence and an ACL, and a front for it that speaks only MQTT 3.1.1."""

import contextlib
import select
import signal
import socket
import socketserver
import tempfile
import threading
from pathlib import Path

from deploy.stack.install import program
from deploy.stack.servers import HOST, Server, free_port
from indexcalc.brokers.connection_settings import split_address
from loadtest.rig import Subscriber, until


class GuardedMosquitto(Server):
    """Anonymous users may do anything. The user `desk` may do what `allow` last said."""

    name = "mosquitto"

    def prepare(self):
        self.folder.chmod(0o777)  # Started by root, it goes on as another user.
        if not (self.folder / "acl").exists():
            self.allow("readwrite #")
        config = self.folder / "mosquitto.conf"
        config.write_text(
            f"listener {self.port} {HOST}\nallow_anonymous true\nacl_file {self.folder}/acl\n"
            f"persistence true\npersistence_location {self.folder}/\nset_tcp_nodelay true\n"
        )
        return [program("mosquitto"), "-c", str(config)]

    def answers(self):
        return self._ask(b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x05\x00\x00") == b"\x20\x02\x00\x00"

    def allow(self, *rules):
        lines = ["topic readwrite #", "user desk", *(f"topic {rule}" for rule in rules)]
        (self.folder / "acl").write_text("\n".join(lines) + "\n")
        reloads = self._logged("Reloading config")
        if self.pid:
            self.signal(signal.SIGHUP)
            until(lambda: self._logged("Reloading config") > reloads and self.answers())

    def save(self):
        """As its autosave does."""
        self.signal(signal.SIGUSR1)
        until((self.folder / "mosquitto.db").exists)

    def retained(self, prefix):
        """By topic, without the prefix."""
        subscriber = Subscriber(self.address, "#")
        try:
            subscriber._client.publish("end", b"0", 1)  # It comes back after the retained ones.
            until(lambda: subscriber.on("end"))
        finally:
            subscriber.close()
        return {topic.removeprefix(prefix): message for topic, message in subscriber.heard}

    def _logged(self, words):
        log = self.folder / "log"
        return log.read_text().count(words) if log.exists() else 0


@contextlib.contextmanager
def guarded_mosquitto():
    with tempfile.TemporaryDirectory(prefix="indexcalc-") as root:
        Path(root).chmod(0o755)
        server = GuardedMosquitto(Path(root), free_port())
        try:
            server.start()
            yield server
        finally:
            server.stop(kill=True)


@contextlib.contextmanager
def only_311(address, answer=b"\x20\x02\x00\x01"):
    """Gives the address of a proxy that meets MQTT 5 with `answer`. Mosquitto cannot be told to."""

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            client, connect = self.request, self.request.recv(4096)
            if b"MQTT\x05" in connect:
                client.sendall(answer)
                return
            with contextlib.suppress(OSError), socket.create_connection(split_address(address)) as broker:
                broker.sendall(connect)
                while data := (source := select.select([client, broker], [], [])[0][0]).recv(65536):
                    (broker if source is client else client).sendall(data)

    with socketserver.ThreadingTCPServer((HOST, 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield f"{HOST}:{server.server_address[1]}"
        finally:
            server.shutdown()
