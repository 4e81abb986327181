"""Settings: a flag, else an INDEXCALC_* variable, else the TOML file, else the default."""

import os
import re
import tomllib
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SecretStr,
    ValidationError,
    ValidationInfo,
    field_validator,
)

from indexcalc.brokers.connection_settings import split_address
from indexcalc.live.rules import FIELDS, LiveRules
from indexcalc.model.input_errors import Fault, InputError

PREFIX = "INDEXCALC_"
DEFAULT_FILE = Path("indexcalc.toml")


def _fits_a_topic(text: str) -> str:
    if odd := re.search(r"[^A-Za-z0-9._-]", text):
        raise ValueError(f"Kafka's topics take letters, digits, '.', '_' and '-', not {odd[0]!r}")
    return text


TopicName = Annotated[str, Field(min_length=1, max_length=99), AfterValidator(_fits_a_topic)]


def _with_commas(value: object) -> object:
    return [part.strip() for part in value.split(",")] if isinstance(value, str) else value


def _with_equals(value: object) -> object:
    if not isinstance(value, str):
        return value
    pairs = (part.partition("=") for part in value.split(",") if part.strip())
    return {own.strip(): name.strip() for own, _, name in pairs}


_LIVE = LiveRules()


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
    """One host:port, or several with commas between."""
    mqtt: str = "127.0.0.1:1883"
    """Empty for no MQTT."""
    http: str = "127.0.0.1:8000"
    topic_prefix: Annotated[str, Field(max_length=150), AfterValidator(_fits_a_topic)] = ""
    tick_topics: Annotated[tuple[TopicName, ...], BeforeValidator(_with_commas)] = Field(
        default=("ticks",), min_length=1
    )
    tick_partitions: int = Field(default=4, ge=1, le=10_000)
    """For a tick topic that has to be created."""
    pack_from: TopicName = "ticks"
    pack_to: TopicName = "packed-ticks"

    clock: Literal["wall", "feed"] = "wall"
    grace_ms: int = Field(default=250, ge=0, le=60_000)
    """How long an interval level waits for ticks that are still on their way."""
    future_s: float = Field(default=_LIVE.future_s, gt=0)
    """A tick stamped further ahead of the wall clock is rejected."""
    feed_delay_s: float = Field(default=_LIVE.feed_delay_s, ge=0, le=7_200)
    """How far the feed is behind by contract. The wall clock is set back by this much."""
    feed_lag_s: float = Field(default=2, ge=0)
    """The feed clock runs this far behind the newest tick, for slower partitions to catch up."""
    feed_idle_s: float = Field(default=5, gt=0)
    """Under the feed clock, a silence this long after the session's close ends the day."""
    checkpoint_s: float = Field(default=3, gt=0)
    instance: str = Field(default="", pattern=r"^[A-Za-z0-9._-]{0,100}$")
    """Its name among the calculators. By default, the host's name and the HTTP port."""
    session_s: float = Field(default=6, ge=1)
    """A calculator that is silent this long loses its families. Kafka's default allows no less than 6."""
    fencing: bool = True
    kafka_fast_path: bool = True
    """False reads through aiokafka's public consumer."""
    rejects_per_s: int = Field(default=100, ge=0)
    """The most of each reason that go to the rejects topic."""
    live_decimals: int = Field(default=2, ge=0, le=10)
    mqtt_per_s: int = Field(default=2_000, ge=1)
    """The most levels a second for each family. Each costs about 0.1 ms of the calculator's time."""

    guard_margin: float = Field(default=_LIVE.guard_margin, gt=0)
    guard_prints: int = Field(default=_LIVE.guard_prints, ge=1)
    hold_suspected_splits: bool = _LIVE.hold_suspected_splits
    stale_s: float = Field(default=_LIVE.stale_s, gt=0, le=86_400)
    partial_below: float = Field(default=_LIVE.partial_below, ge=0, le=1)
    excluded_conditions: str = Field(default=_LIVE.excluded_conditions, pattern=r"^[A-Z0-9@]*$")
    excluded_off_tape_c: str = Field(default=_LIVE.excluded_off_tape_c, pattern=r"^[A-Z0-9@]*$")
    tick_fields: Annotated[dict[str, str], BeforeValidator(_with_equals)] = Field(default_factory=dict)
    """As a variable: symbol=S,price=p,ts=t."""
    max_record_bytes: int = Field(default=_LIVE.max_record_bytes, ge=2048, le=2**30)
    max_record_ticks: int = Field(default=_LIVE.max_record_ticks, ge=1)
    max_queued_ticks: int = Field(default=_LIVE.max_queued_ticks, ge=1)

    api_token: SecretStr | None = None
    """The operator's: for changes over HTTP, which are off without it, and for unannounced actions."""
    read_token: SecretStr | None = None
    """If set, every read over HTTP needs this or the operator's."""
    metrics_indices: Annotated[tuple[str, ...], BeforeValidator(_with_commas)] = ()
    """The indices that come first for metrics of their own."""
    metrics_max_series: int = Field(default=250, ge=0, le=10_000)
    log_format: Literal["text", "json"] = "text"

    kafka_tls: bool = False
    kafka_ca: Path | None = None
    kafka_cert: Path | None = None
    kafka_key: Path | None = None
    kafka_key_password: SecretStr | None = None
    kafka_sasl: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = "PLAIN"
    kafka_username: str | None = None
    kafka_password: SecretStr | None = None
    mqtt_tls: bool = False
    mqtt_ca: Path | None = None
    mqtt_cert: Path | None = None
    mqtt_key: Path | None = None
    mqtt_key_password: SecretStr | None = None
    mqtt_username: str | None = None
    mqtt_password: SecretStr | None = None

    @property
    def live_rules(self) -> LiveRules:
        return LiveRules(**{field.name: getattr(self, field.name) for field in fields(LiveRules)})

    @field_validator("api_token", "read_token")
    @classmethod
    def _hard_to_guess(cls, token: SecretStr | None, info: ValidationInfo) -> SecretStr | None:
        if token and not re.fullmatch(r"[!-~]{16,500}", token.get_secret_value()):
            raise ValueError("must be 16 to 500 ASCII characters with no space, as from openssl rand -hex 24")
        if token and token == info.data.get("api_token"):
            raise ValueError("must differ from api_token, or readers could make changes")
        if token is not None and not token and info.field_name == "read_token":
            raise ValueError("is empty: leave it unset for reads that need no token")
        return token or None

    @field_validator("tick_fields")
    @classmethod
    def _one_name_for_each_field(cls, names: dict[str, str]) -> dict[str, str]:
        if unknown := sorted(set(names) - set(FIELDS)):
            raise ValueError(f"a tick has no field {unknown[0]!r}, only {', '.join(FIELDS)}")
        if len(set(LiveRules(tick_fields=names).field_names) - {""}) < len(FIELDS):
            raise ValueError("each field needs a name of its own")
        return names

    @field_validator("kafka", "mqtt", "http")
    @classmethod
    def _host_and_port(cls, text: str, info: ValidationInfo) -> str:
        if text or info.field_name != "mqtt":
            for address in text.split(",") if info.field_name == "kafka" else [text]:
                split_address(address)
        return text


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
            Fault(
                places.get(str(item["loc"][0]), "settings") if item["loc"] else "settings",
                item["msg"].removeprefix("Value error, "),
            )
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
