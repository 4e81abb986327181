"""Finds the servers' programs, and installs those that are missing."""

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

POM = Path(__file__).with_name("pom.xml")
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "indexcalc"
PACKAGES = {
    "java": "default-jre-headless",
    "mvn": "maven",
    "mosquitto": "mosquitto",
    "mosquitto_passwd": "mosquitto",
    "openssl": "openssl",
    "initdb": "postgresql",
    "postgres": "postgresql",
}


class StackError(Exception):
    """A server cannot be installed or started."""


def program(name: str) -> str:
    """The path of a program, after installing its Debian package if that is needed and allowed."""
    if not _find(name):
        _apt_install(PACKAGES[name])
    if path := _find(name):
        return path
    raise StackError(f"{name} is missing and could not be installed: install the package {PACKAGES[name]}")


def kafka_jars() -> Path:
    """The folder of the broker's jars, which Maven fetches once for each version of pom.xml."""
    jars = CACHE / f"kafka-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"
    if jars.is_dir():
        return jars
    print("Fetching Apache Kafka with Maven", file=sys.stderr)
    CACHE.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
        fetched = Path(scratch) / "jars"
        goal = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
        options = ["-DincludeScope=runtime", f"-DoutputDirectory={fetched}"]
        command = [program("mvn"), "-q", "-B", "-f", shutil.copy(POM, scratch), goal, *options]
        result = subprocess.run(command, capture_output=True, text=True, check=False)
        if result.returncode:
            raise StackError(f"Maven could not fetch Kafka:\n{result.stdout}{result.stderr}")
        if not jars.is_dir():
            fetched.rename(jars)
    return jars


def _find(name: str) -> str | None:
    # Debian keeps servers off an ordinary user's PATH.
    folders = [os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"]
    folders += map(str, sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True))
    return shutil.which(name, path=os.pathsep.join(folders))


def _apt_install(package: str) -> None:
    sudo = [] if os.geteuid() == 0 else ["sudo", "--non-interactive"]
    if not shutil.which("apt-get") or (sudo and not shutil.which("sudo")):
        return
    print(f"Installing the package {package}", file=sys.stderr)
    apt = [*sudo, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
    for arguments in (["update"], ["install", "-y", "--no-install-recommends", package]):
        subprocess.run([*apt, *arguments], stdout=subprocess.DEVNULL, check=False)
