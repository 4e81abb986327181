"""Settings: a flag, else an INDEXCALC_* variable, else the TOML file, else the default."""

import os
import tomllib
from pathlib import Path

from pydantic import BaseModel, ConfigDict, Field, SecretStr, ValidationError

from indexcalc.model.faults import Fault, InputError

PREFIX = "INDEXCALC_"
DEFAULT_FILE = Path("indexcalc.toml")


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    store: SecretStr = SecretStr("sqlite:///indexcalc.db")
    """A SQLAlchemy URL, which may hold a password."""
    files: Path = Path("indexcalc-files")
    """Where the daily files go."""
    operator: str = ""
    """Who the journal says acted. By default, the user's login name."""
    max_unpriced: float = Field(default=0.25, ge=0, le=1)
    """A close waits for the operator if more of an index's weight than this has no price."""
    suspect_move: float = Field(default=1.8, gt=1)
    """A close waits if a member's price is multiplied or divided by this much with no action."""

    kafka: str = "127.0.0.1:9092"
    mqtt: str = "127.0.0.1:1883"
    http: str = "127.0.0.1:8000"
    topic_prefix: str = ""


def read_settings(config: Path | None = None, **flags: object) -> Settings:
    """Flags that are None were not given. INDEXCALC_X_FILE names a file that holds the value of X."""
    values: dict[str, object] = {}
    places: dict[str, str] = {}
    named = config or os.environ.get(f"{PREFIX}CONFIG")
    path = Path(named or DEFAULT_FILE)
    if named or path.exists():
        values.update(_read_toml(path))
        places.update({name: f"{path}, key {name}" for name in values})
    for name in Settings.model_fields:
        variable = PREFIX + name.upper()
        if variable in os.environ:
            values[name], places[name] = os.environ[variable], variable
        elif secret := os.environ.get(f"{variable}_FILE"):
            values[name], places[name] = _read_text(Path(secret)).rstrip("\r\n"), f"{variable}_FILE"
    for name, value in flags.items():
        if value is not None:
            values[name], places[name] = value, "--" + name.replace("_", "-")
    try:
        return Settings.model_validate(values)
    except ValidationError as error:  # Its own text quotes the values, and some are secrets.
        faults = [
            Fault(places.get(str(item["loc"][0]), "settings") if item["loc"] else "settings", item["msg"])
            for item in error.errors()
        ]
        raise InputError(*faults) from None


def _read_toml(path: Path) -> dict[str, object]:
    try:
        return tomllib.loads(_read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(Fault(str(path), str(error))) from None


def _read_text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig")
    except OSError as error:
        raise InputError(Fault(str(path), error.strerror or "cannot be read")) from None
    except UnicodeDecodeError:
        raise InputError(Fault(str(path), "is not UTF-8 text")) from None
