"""docker-compose.yml without an engine. Addresses move to loopback, volumes to folders, and nothing else."""

import datetime as dt
import functools
import json
import os
import re
import struct
import subprocess
import sys
import tempfile
import time
import urllib.parse
import urllib.request
from pathlib import Path

import psycopg
import yaml

from deploy.stack import servers
from deploy.stack.install import kafka_jars, program
from deploy.stack.servers import HOST, free_port

ROOT = Path(__file__).parents[2]
BARE = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@functools.cache
def services():
    """As Debian's docker-compose reads them, with no variable set."""
    with tempfile.NamedTemporaryFile() as empty:
        command = [program("docker-compose"), "--env-file", empty.name, "config"]
        done = subprocess.run(command, cwd=ROOT, env=BARE, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, ""), done.stderr
    return yaml.safe_load(done.stdout)["services"]


def mounts(name):
    """Each source by its place in the container: a path, or the name of a volume."""
    return {item.split(":")[1]: item.split(":")[0] for item in services()[name].get("volumes", ())}


def mounted(name, path):
    """The repository's file that the container sees at that path."""
    (place,) = (place for place in mounts(name) if Path(path).is_relative_to(place))
    return Path(mounts(name)[place]) / Path(path).relative_to(place)


def instructions():
    """The Dockerfile's, as pairs of a word and the rest."""
    text = (ROOT / "deploy/Dockerfile").read_text().replace("\\\n", " ")
    return re.findall(r"^([A-Z]+) (.*)", text, re.MULTILINE)


class Stack:
    def __init__(self, root):
        self.root, self.processes, self._ports = root, {}, {}
        self._shift = root / "clock"
        self._shift.write_bytes(bytes(8))
        self.servers = {
            kind.name: kind(self, self.port(kind.name, port))
            for kind, port in ((Mosquitto, 1883), (Postgres, 5432), (Kafka, 19092), (Prometheus, 9090))
        }

    def port(self, name, port):
        while (name, port) not in self._ports:
            if (free := free_port()) not in self._ports.values():
                self._ports[name, port] = free
        return self._ports[name, port]

    def published(self, name):
        """Where the host reaches it."""
        (ports,) = services()[name]["ports"]
        return f"{HOST}:{self.port(name, int(ports.split(':')[2].removesuffix('/tcp')))}"

    def moved(self, name, text):
        """A text of that container's. A host that is neither it nor another service is an error."""

        def address(match):
            host = name if match[1] in ("", "0.0.0.0", HOST) else match[1]
            assert host in services(), text
            return f"{HOST}:{self.port(host, int(match[2]))}"

        for place, source in mounts(name).items():
            if place in text and not Path(source).is_absolute():
                folder = self.root / "volumes" / source
                folder.mkdir(parents=True, exist_ok=True)
                folder.chmod(0o777)
                text = text.replace(place, str(folder))
        return re.sub(r"([\w.]*):(\d{4,5})\b", address, text)

    def environment(self, name):
        own = services()[name].get("environment", {})
        return BARE | {key: self.moved(name, value) for key, value in own.items()}

    def set_clock(self, when):
        """Of the indexcalc processes, which runs on from there."""
        with self._shift.open("r+b") as file:
            file.write(
                struct.pack("q", int(dt.datetime.fromisoformat(when).timestamp() * 1e9) - time.time_ns())
            )

    def up(self, *names):
        for name in names:
            with (self.root / f"{name}.log").open("a") as log:
                self.processes[name] = self._launch(name, services()[name]["command"], stdout=log, stderr=log)

    def stop(self, *names):
        for name in names:
            self.processes[name].terminate()
        for name in names:
            assert self.processes[name].wait(30) == 0, self.log(name)

    def run(self, name, *arguments):
        """As `docker compose run`."""
        process = self._launch(name, arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
        output, errors = process.communicate()
        assert process.returncode == 0, errors
        return output

    def execute(self, name, command, **options):
        """As `docker compose exec`. The variables stand in for PostgreSQL's socket in its container."""
        socket = {"PGHOST": HOST, "PGPORT": str(self.servers["postgres"].port), "PGPASSWORD": "indexcalc"}
        command = [self.moved(name, word) for word in command]
        return subprocess.run(command, env=self.environment(name) | socket, **options)

    def healthy(self, name):
        if name in self.processes:
            assert self.processes[name].poll() is None, self.log(name)
        kind, *command = services()[name]["healthcheck"]["test"]
        assert kind == "CMD"
        return self.execute(name, command, capture_output=True).returncode == 0

    def get(self, name, path, **query):
        with DIRECT.open(f"http://{self.published(name)}{path}?{urllib.parse.urlencode(query)}") as response:
            return json.load(response)

    def query(self, text):
        return self.get("prometheus", "/api/v1/query", query=text)["data"]["result"]

    def log(self, name):
        return (self.root / f"{name}.log").read_text()

    def down(self):
        for process in self.processes.values():
            process.kill()
            process.wait()
        for server in self.servers.values():
            server.stop(kill=server.name != "postgres")

    def _launch(self, name, arguments, **options):
        entrypoint = json.loads(dict(instructions())["ENTRYPOINT"])
        path = os.pathsep.join([str(Path(__file__).with_name("clock")), str(ROOT / "service")])
        environment = self.environment(name) | {"PYTHONPATH": path, "CLOCK_SHIFT_FILE": str(self._shift)}
        # One that is left to its default would be somebody else's.
        assert {f"INDEXCALC_{key}" for key in ("STORE", "KAFKA", "MQTT", "HTTP")} <= environment.keys()
        folder = self.root / "read-only"
        folder.mkdir(exist_ok=True)
        return subprocess.Popen([*entrypoint, *arguments], cwd=folder, env=environment, **options)


class Composed:
    def __init__(self, stack, port):
        servers.Server.__init__(self, stack.root, port)
        self.stack = stack


class Kafka(Composed, servers.Kafka):
    def prepare(self):
        """With the class that the image itself uses to turn its variables into a formatted broker."""
        java = [program("java"), "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]
        java += ["-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", f"{kafka_jars()}/*"]
        folders = ["-D", self.folder / "none", "-M", self.folder / "none", "-F", self.folder]
        # The test's clock is years behind the broker's.
        environment = self.stack.environment("kafka") | {"KAFKA_LOG_RETENTION_MS": "-1"}
        subprocess.run(
            [*java, "kafka.docker.KafkaDockerWrapper", "setup", *folders], env=environment, check=True
        )
        return [*java, "kafka.Kafka", str(self.folder / "server.properties")]


class Mosquitto(Composed, servers.Mosquitto):
    def prepare(self):
        text = mounted("mosquitto", "/mosquitto/config/mosquitto.conf").read_text()
        text, listeners = re.subn(r"(?m)^listener 1883$", f"listener {self.port} {HOST}", text)
        assert listeners == 1
        (self.folder / "mosquitto.conf").write_text(self.stack.moved("mosquitto", text))
        return [program("mosquitto"), "-c", str(self.folder / "mosquitto.conf")]


class Postgres(Composed, servers.Postgres):
    def start(self):
        """As the image does: a database, and no login over TCP without the password."""
        super().start()
        own = self.stack.environment("postgres")
        with psycopg.connect(self.url().replace("+psycopg", ""), autocommit=True) as connection:
            connection.execute(f"create database {own['POSTGRES_DB']}")
            connection.execute(f"alter role {own['POSTGRES_USER']} password '{own['POSTGRES_PASSWORD']}'")
            (self.folder / "data/pg_hba.conf").write_text("host all all all scram-sha-256\n")
            connection.execute("select pg_reload_conf()")


class Prometheus(Composed, servers.Prometheus):
    def prepare(self):
        flags = dict(flag.split("=") for flag in services()["prometheus"]["command"])
        source = mounted("prometheus", flags["--config.file"])
        config = yaml.safe_load(self.stack.moved("prometheus", source.read_text()))
        config["rule_files"] = [str(source.parent / name) for name in config["rule_files"]]
        config["global"] = {"scrape_interval": "500ms", "evaluation_interval": "500ms"}
        flags |= {"--config.file": str(self.folder / "config.yml"), "--web.listen-address": ":9090"}
        Path(flags["--config.file"]).write_text(yaml.safe_dump(config))
        for flag in ("--storage.tsdb.path", "--web.listen-address"):
            flags[flag] = self.stack.moved("prometheus", flags[flag])
        return [program("prometheus"), *map("=".join, flags.items())]
