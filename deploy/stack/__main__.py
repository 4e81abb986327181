"""`python -m deploy.stack up|down|clean|install`, which the Makefile's stack targets call."""

import argparse
import shutil
import sys

from deploy.stack.install import CACHE, StackError, kafka_jars, program
from deploy.stack.servers import Kafka, Mosquitto

ROOT = CACHE / "stack"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("verb", choices=["up", "down", "clean", "install"])
    verb = parser.parse_args().verb
    servers = [Mosquitto(ROOT, 1883), Kafka(ROOT, 9092)]
    if verb == "install":
        for name in ("java", "mosquitto", "postgres"):
            program(name)
        kafka_jars()
    elif verb == "up":
        for server in servers:
            server.start()
            print(f"{server.name} answers on {server.address}", file=sys.stderr)
    else:
        for server in servers:
            server.stop()
        if verb == "clean":
            shutil.rmtree(ROOT, ignore_errors=True)


try:
    main()
except StackError as error:
    sys.exit(str(error))
