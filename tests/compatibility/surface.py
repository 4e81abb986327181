"""Runs the product and lists its public surface as facts, one line each: "subject: what it has"."""

import inspect
import json
import re
import urllib.request
from unittest import mock

import pyarrow.parquet as pq
import typer
import yaml
from prometheus_client.parser import text_string_to_metric_families

import indexcalc
from deploy.stack.servers import HOST, RULES
from indexcalc.settings import Settings  # The only internal name: no command prints the defaults.
from loadtest.rig import until
from tests.commands import run_command
from tests.compatibility import frozen, market
from tests.compatibility.market import FRIDAY, THURSDAY

REQUIRES = ": requires "
"""Marks what a caller must supply. These facts may be dropped, and a released subject may gain none."""
LABELS_WITH_FIXED_VALUES = ("channel", "outcome", "part", "reason", "state", "status")
REJECTS = ("bad_action", "held", "malformed", "unknown_symbol")
MQTT_TOPICS = (
    "index/CAPPED/total/USD",
    "index/CAPPED/total/USD/close",
    "indexcalc/desk/closes",
    "indexcalc/families/NY",
    "indexcalc/instances/calc-1",
)
JSON_TYPES = {str: "string", int: "number", float: "number", bool: "boolean", list: "array", dict: "object"}


def breaks(released, current):
    """What a user of the released surface would find broken in the current one."""
    subjects = {fact.partition(": ")[0] for fact in released}
    gone = [f"gone: {fact}" for fact in released - current if REQUIRES not in fact]
    demanded = [f"new: {fact}" for fact in current - released if fact.partition(REQUIRES)[0] in subjects]
    return sorted(gone + demanded)


def without_servers(folder):
    market.write_folder(folder / "data", THURSDAY)
    return {*_commands(folder), *_settings(), *_printed(folder), *_python_api(folder), *_alerts()}


def of_the_service(rig):
    """Serves Friday to its close, and looks at all that comes out."""
    market.write_folder(rig.folder / "data", THURSDAY)
    _run(rig.folder, "load", "data")
    settings = {"tick_partitions": market.PARTITIONS, "feed_idle_s": 3, "instance": "calc-1"}
    service = rig.start("serve", "--clock", "feed", **settings).ready()

    rig.send("actions", [{"symbol": "ASH", "type": "split"}])
    rig.send("ticks", [b"not a tick", {"symbol": "OAK", "price": 1, "ts": market.timestamp(1)}], 0)
    market.send(rig, [tick for tick in market.ticks() if tick.at_s < 330])
    for reason in REJECTS:
        until(lambda reason=reason: rig.read("rejects", reason=reason), f"the reject {reason}")
    until(lambda: rig.read("index-levels", ts=market.timestamp(300), index="CAPPED"), "a level")
    until(lambda: service.get("/api/v1/indices/CAPPED/level")[0] == 200, "a level over HTTP")
    until(lambda: "indexcalc_ledger_age_seconds" in service.get("/metrics")[1], "the ledger's metrics")
    facts = {*_metrics(service.ready()), *_health(service), *_stream(service)}

    market.send(rig, [tick for tick in market.ticks() if tick.at_s > 330])
    edition = rig.folder / "indexcalc-files" / FRIDAY / "NY" / "r1"
    until(lambda: edition.exists() and rig.read("index-closes", date=FRIDAY), "the close and its files")
    return facts | {*_http_api(service), *_kafka(rig), *_mqtt(rig), *_daily_files(edition)}


def _run(folder, *arguments):
    done = run_command(arguments, folder, {})
    assert done.returncode == 0, done.stderr
    return done.stdout


def _fields(subject, value, path=""):
    """The fields of a JSON value at every depth, and the types of those that are not null."""
    if isinstance(value, list):
        for item in value:
            yield from _fields(subject, item, f"{path}[]")
    elif isinstance(value, dict):
        for name, item in value.items():
            field = f"{path}.{name}".lstrip(".")
            yield f"{subject}: has {field}"
            if item is not None:
                yield f"{subject}: {field} is {JSON_TYPES[type(item)]}"
            yield from _fields(subject, item, field)


def _commands(folder):
    """Takes the command tree from the application that the entry point runs, wherever it is defined."""
    with mock.patch.object(typer.Typer, "__call__", autospec=True) as call:
        _run(folder)
    root = typer.main.get_command(call.call_args.args[0])
    yield from (f"command indexcalc: flag {flag}" for flag in root.context_settings["help_option_names"])
    yield from _command("command indexcalc", root)


def _command(subject, command):
    yield f"{subject}: exists"
    arguments = [parameter for parameter in command.params if parameter.param_type_name == "argument"]
    for parameter in command.params:
        if parameter in arguments:
            names = [f"argument {arguments.index(parameter) + 1}"]
            yield f"{subject}: {names[0]} is {(parameter.metavar or parameter.name).upper().strip('[].')}"
        else:
            names = [f"flag {flag}" for flag in parameter.opts]
            for flag in (*parameter.opts, *parameter.secondary_opts):
                yield f"{subject}: flag {flag} takes {'no' if parameter.is_flag else 'a'} value"
        if parameter.required:
            yield f"{subject}{REQUIRES}{names[0]}"
        elif parameter.default is not None:
            yield from (f"{subject}: {name} defaults to {parameter.default}" for name in names)
        if parameter.multiple or parameter.nargs == -1:
            yield from (f"{subject}: {name} may be repeated" for name in names)
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from _command(f"{subject} {name}", subcommand)


def _settings():
    schemas = Settings.model_json_schema()["properties"]
    for name, value in Settings():
        default = value.get_secret_value() if hasattr(value, "get_secret_value") else value
        yield f"setting {name}: defaults to {json.dumps(default, default=str)}"
        yield from (f"setting {name}: may be {choice}" for choice in schemas[name].get("enum", ()))


def _printed(folder):
    _run(folder, "load", "data")
    for command in ("calc data", "history", "history --revisions", "actions list", "journal", "live held"):
        yield from _csv_columns(f"output of {command}", _run(folder, *command.split()))
    for day in (THURSDAY, FRIDAY):
        if day == FRIDAY:  # The rebalance after this close fills `after_close`.
            market.write_prices(folder / "friday.csv", {FRIDAY: market.CLOSES[FRIDAY]})
            _run(folder, "close", "--date", FRIDAY, "--prices", "friday.csv")
        yield from _fields("explain --json", json.loads(_run(folder, "explain", "CAPPED", day, "--json")))


def _csv_columns(subject, text):
    for number, name in enumerate(text.splitlines()[0].split(","), start=1):
        yield f"{subject}: column {number} is {name}"


def _python_api(folder):
    data, ticks = folder / "data", folder / "ticks.jsonl"
    ticks.write_text("".join(json.dumps(tick.message) + "\n" for tick in market.ticks()[:20]))
    yield from (f"python indexcalc: exports {name}" for name in indexcalc.__all__ if hasattr(indexcalc, name))
    for name, arguments in {"calculate": [], "constituents": ["CAPPED"], "replay": [ticks]}.items():
        if function := getattr(indexcalc, name, None):
            yield from _signature(f"python {name}()", function)
            for column, dtype in function(data, *arguments).dtypes.items():
                kind = {"f": "float", "M": "time"}.get(dtype.kind, "text")
                yield f"python {name}(): returns column {column} as {kind}"
    for kind in (indexcalc.InputError, indexcalc.InputWarning):
        bases = (base.__name__ for base in kind.__mro__ if base.__module__ == "builtins")
        yield from (f"python {kind.__name__}: is a {base}" for base in bases)
    try:
        indexcalc.constituents(data, "UNKNOWN")
    except indexcalc.InputError as error:
        names = (name for name in ("place", "cause") if hasattr(error.faults[0], name))
        yield from (f"python InputError: faults[].{name}" for name in names)


def _signature(subject, function):
    for number, parameter in enumerate(inspect.signature(function).parameters.values(), start=1):
        if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            yield f"{subject}: argument {number} is {parameter.name}"
        if parameter.kind in (parameter.KEYWORD_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            yield f"{subject}: takes keyword {parameter.name}"
        if parameter.default is parameter.empty:
            yield f"{subject}{REQUIRES}{parameter.name}"
        else:
            yield f"{subject}: {parameter.name} defaults to {parameter.default!r}"


def _alerts():
    for group in yaml.safe_load(RULES.read_text())["groups"]:
        for rule in group["rules"]:
            subject = f"alert {rule['alert']}" if "alert" in rule else f"recording rule {rule['record']}"
            yield f"{subject}: exists"
            yield from (f"{subject}: label {name}={value}" for name, value in rule.get("labels", {}).items())


def _metrics(service):
    for metric in text_string_to_metric_families(service.get("/metrics")[1]):
        for sample in metric.samples if metric.name.startswith("indexcalc_") else ():
            yield f"metric {sample.name}: is a {metric.type}"
            for name, value in sample.labels.items():
                yield f"metric {sample.name}: label {name}" + f"={value}" * (name in LABELS_WITH_FIXED_VALUES)


def _health(service):
    for path in ("/healthz", "/readyz"):
        yield from _fields(f"route GET {path}", json.loads(service.get(path)[1]))
    for path in ("/", "/healthz", "/readyz", "/metrics", "/openapi.json"):
        yield f"route GET {path}: answers {service.get(path)[0]}"


def _stream(service):
    """Reads up to the third status, by which time each series' level has come too."""
    opener, statuses = urllib.request.build_opener(urllib.request.ProxyHandler({})), 0
    with opener.open(f"http://{HOST}:{service.port}/api/v1/stream", timeout=60) as stream:
        for _, line in zip(range(1_000), stream, strict=False):
            if line.startswith(b"event:"):
                event = line.decode().removeprefix("event:").strip()
                yield f"route GET /api/v1/stream: sends event {event}"
                if (statuses := statuses + (event == "status")) == 3:
                    return


def _http_api(service):
    document = json.loads(service.get("/openapi.json")[1])
    examples = {"index": "CAPPED", "date": FRIDAY, "family": "NY", "revision": "r1", "name": "levels.csv"}
    until(lambda: FRIDAY in service.get("/api/v1/files")[1], "the files over HTTP")
    requests = ""
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            subject = f"route {method.upper()} {path}"
            yield from _operation(subject, operation)
            requests += json.dumps(operation.get("requestBody"))
            can_fill = set(re.findall(r"{(\w+)}", path)) <= examples.keys()
            if method == "get" and can_fill and not path.endswith("/stream"):
                yield f"{subject}: answers {service.get(path.format(**examples))[0]}"
    for name, schema in document["components"]["schemas"].items():
        for field, own in schema.get("properties", {}).items():
            yield from (f"schema {name}: {field} may be {kind}" for kind in _types(own))
        verb = REQUIRES if f'/{name}"' in requests else ": always has "
        yield from (f"schema {name}{verb}{field}" for field in schema.get("required", ()))


def _operation(subject, operation):
    yield f"{subject}: has the operation id {operation['operationId']}"
    if {} not in operation["security"]:
        yield f"{subject}{REQUIRES}a token"
    for parameter in operation["parameters"]:
        name, schema = f"{parameter['in']} parameter {parameter['name']}", parameter["schema"]
        yield from (f"{subject}: {name} may be {kind}" for kind in _types(schema))
        if parameter["required"]:
            yield f"{subject}{REQUIRES}{name}"
        if "default" in schema:
            yield f"{subject}: {name} defaults to {json.dumps(schema['default'])}"
    for verb, body in (("takes", operation.get("requestBody")), ("gives", operation["responses"]["200"])):
        for media, content in body["content"].items() if body else ():
            yield from (
                f"{subject}: {verb} {media} with {kind}" for kind in _types(content.get("schema", {}))
            )


def _types(schema):
    """Each alternative that a JSON Schema allows, so that one more counts as growth."""
    if "anyOf" in schema:
        return [kind for alternative in schema["anyOf"] for kind in _types(alternative)]
    if "enum" in schema:
        return map(json.dumps, schema["enum"])
    if "items" in schema:
        return [f"array of {kind}" for kind in _types(schema["items"])]
    return [schema["$ref"].rpartition("/")[2] if "$ref" in schema else schema.get("type", "anything")]


def _kafka(rig):
    address = rig.settings["kafka"]
    for group in frozen.read_groups(address, rig.prefix):
        yield f"kafka group {group.removeprefix(rig.prefix)}: exists"
    for name, partitions in frozen.read_topics(address, rig.prefix).items():
        topic = name.removeprefix(rig.prefix)
        yield f"kafka topic {topic}: exists"
        if topic != "ticks":
            yield f"kafka topic {topic}: is created with {len(partitions)} partitions"
        if topic in ("index-levels", "index-closes", "rejects"):
            records = [(key, json.loads(value)) for own in partitions for _, key, value in own]
            for _, message in records:
                if topic != "rejects":
                    yield from _fields(f"kafka topic {topic}", message)
                elif message["reason"] in REJECTS:
                    yield from _fields(f"kafka topic {topic} ({message['reason']})", message)
            if all(key and key == message.get("index") for key, message in records):
                yield f"kafka topic {topic}: is keyed by index"


def _mqtt(rig):
    """Subscribes after the close, so each message has to be a retained one."""
    subscribers = [rig.subscribe("index/#"), rig.subscribe("indexcalc/#")]
    for topic in MQTT_TOPICS:
        messages = until(lambda t=topic: [m for s in subscribers for m in s.on(rig.prefix + t)], topic)
        yield from _fields(f"mqtt topic {topic}", messages[0])


def _daily_files(edition):
    for path in edition.iterdir():
        subject = f"daily file {path.name}"
        yield f"{subject}: exists"
        if path.suffix == ".csv":
            yield from _csv_columns(subject, path.read_text(encoding="utf-8-sig"))
        elif path.suffix == ".parquet":
            yield from (f"{subject}: column {field.name} is {field.type}" for field in pq.read_schema(path))
