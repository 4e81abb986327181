"""Sets up the log of a long-running command: on stderr, in UTC, with no secret in it."""

import json
import logging
import sys
import time
from urllib.parse import parse_qs, unquote, urlsplit

from pydantic import SecretStr

from indexcalc.settings import Settings

SHORTEST_HIDDEN = 4
TEXT_LAYOUT = "%(asctime)s.%(msecs)03dZ %(levelname)s %(message)s"


class SecretFilter(logging.Formatter):
    """Formats records, and hides any secret that a library's message or a traceback holds."""

    converter = staticmethod(time.gmtime)

    def __init__(self, settings: Settings, layout: str = TEXT_LAYOUT) -> None:
        super().__init__(layout, "%Y-%m-%dT%H:%M:%S")
        self._secrets = sorted(_secrets(settings), key=len, reverse=True)

    def format(self, record: logging.LogRecord) -> str:
        text = super().format(record)
        if record.exc_info or not record.name.startswith("indexcalc"):
            for secret in self._secrets:
                text = text.replace(secret, "***")
        return text


class JsonLines(SecretFilter):
    """Formats each record as one line of JSON, with any traceback inside its message."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings, "%(message)s")

    def format(self, record: logging.LogRecord) -> str:
        ts = f"{self.formatTime(record, self.datefmt)}.{int(record.msecs):03}Z"
        head = {"ts": ts, "level": record.levelname.lower(), "logger": record.name}
        return json.dumps(head | {"message": super().format(record)})


def start_logging(settings: Settings) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(JsonLines(settings) if settings.log_format == "json" else SecretFilter(settings))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    logging.getLogger("indexcalc").setLevel(logging.INFO)


def _secrets(settings: Settings) -> set[str]:
    values = {name: v.get_secret_value() for name, v in settings if isinstance(v, SecretStr)}
    store = values.pop("store")
    try:
        url = urlsplit(store)
        found = [url.password or "", unquote(url.password or ""), *parse_qs(url.query).get("password", [])]
    except ValueError:
        found = [store]
    return {secret for secret in (*values.values(), *found) if len(secret) >= SHORTEST_HIDDEN}
