"""Runs a live day on the wall clock, with one mishap after another in random order.

It starts three Kafka brokers, a Mosquitto, a PostgreSQL and two calculators. Every level that says `live`
must equal a separate calculation from the ticks that were sent in time, and every close must be right or
wait. It also fails if a healthy stretch is not `live`, a lasting mishap is not named in `reasons`, a
boundary is missing, or `ts` goes back. With every mishap it takes about 15 minutes.
"""

import argparse
import logging
import shutil
import sys
import tempfile
import time
from pathlib import Path

from loadtest.faults.mishaps import EVERY
from loadtest.faults.run import run
from loadtest.faults.servers import own_servers
from loadtest.rig import Rig

BY_NAME = {mishap.__name__: mishap for mishap in EVERY}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m loadtest.faults", description=__doc__)
    parser.add_argument("mishaps", nargs="*", metavar="MISHAP", help=f"by default all: {', '.join(BY_NAME)}")
    parser.add_argument("--kills", type=int, default=0, help="further kills of the owner")
    parser.add_argument("--short", action="store_true", help="no pauses, and no wait for a deadline")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if unknown := set(options.mishaps) - BY_NAME.keys():
        parser.error(f"there is no mishap {min(unknown)}: choose from {', '.join(BY_NAME)}")
    kills = [("kill_and_take_over", "kill_and_restart")[number % 2] for number in range(options.kills)]
    mishaps = [BY_NAME[name] for name in (*(options.mishaps or BY_NAME), *kills)]
    logging.Formatter.converter = time.gmtime
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s", datefmt="%H:%M:%S")
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)  # The feed's retries while a broker is down.
    folder = Path(tempfile.mkdtemp(prefix="indexcalc-faults-"))
    print(f"The calculators' logs are in {folder}, which is kept if the run fails.", file=sys.stderr)
    with own_servers() as servers:
        rig = Rig(folder, servers.cluster.address, servers.mosquitto.address, store=servers.postgres.url())
        with rig.running():
            report = run(rig, servers, mishaps, options.seed, long=not options.short)
    print(report)
    if not report.problems:
        shutil.rmtree(folder)
    return int(bool(report.problems))


if __name__ == "__main__":
    sys.exit(main())
