"""One service with both tokens, which no test here changes."""

import itertools
import re
from pathlib import Path

import openapi_spec_validator
import pytest

from tests.service.market import MONDAY, TUESDAY
from tests.web.served import API, MARKUP, ODD, OPERATOR, READER, of, serving

SPLIT = {"date": "2024-03-12", "symbol": "A", "type": "split", "ratio": 2}


@pytest.fixture(scope="module")
def api(kafka, tmp_path_factory):
    with serving(tmp_path_factory.mktemp("api"), kafka, api_token=OPERATOR, read_token=READER) as client:
        yield client


def test_the_document_is_valid_and_the_manual_has_each_of_its_routes(api):
    openapi_spec_validator.validate(api.document)
    manual = (Path(__file__).parents[2] / "docs/http-api.md").read_text()
    routes = {
        f"{method.upper()} {path.removeprefix(API)}": [
            p["name"] for p in own["parameters"] if p["in"] == "query"
        ]
        for path, methods in api.document["paths"].items()
        for method, own in methods.items()
    }
    rows = re.findall(r"^\| `((?:GET|POST) [^`]+)` \|([^|]*)\|", manual, re.MULTILINE)
    assert {route: re.findall(r"`(\w+)`", parameters) for route, parameters in rows} == routes


def test_indices(api):
    indices = {index["id"]: index for index in api.get(f"{API}/indices", READER)}
    assert {name: index["members"] for name, index in indices.items()} == {"MAIN": 3, ODD: 2, "DAILY": 1}
    assert indices["MAIN"]["closed_until"] == f"{MONDAY}T22:15:00Z"
    (series,) = indices["DAILY"]["series"]
    assert (series["close_date"], series["close"], series["close_change_pct"]) == (MONDAY, 1050, 5)


def test_a_level_is_the_message_on_kafka(api):
    level = api.get(of("MAIN", "level"), READER)
    assert (level["level"], level["change_pct"], level["status"]) == (1010, 1, "live")
    assert level == api.rig.read("index-levels", index="MAIN", **{"return": "price"})[-1]
    assert api.get(of("MAIN", "level"), READER, return_="total")["return"] == "total"
    assert [own["index"] for own in api.get(f"{API}/levels", READER, index="MAIN")] == ["MAIN", "MAIN"]
    assert {own["index"] for own in api.get(f"{API}/levels", READER)} == {"MAIN", ODD}
    assert "at the close alone" in api.get(of("DAILY", "level"), READER, 404)["errors"][0]


def test_the_path_of_an_index_with_an_odd_id(api):
    path = api.get(of(ODD, "path"), READER)
    assert (path["index"], path["open"]) == (ODD, f"{TUESDAY}T14:30:00Z")
    # 100 A and 100 C, over a divisor of 6.
    assert path["points"] == [[1709649000000, 958.33], [1709649015000, 958.33], [1709649030000, 976.67]]


@pytest.mark.parametrize("what", ["level", "closes", "constituents"])
def test_an_odd_id_reaches_each_route(api, what):
    assert ODD in str(api.get(of(ODD, what), READER))


def test_closes_keep_their_digits(api):
    closes = api.get(of("MAIN", "closes"), READER)
    assert [(c["date"], c["level"], c["divisor"]) for c in closes] == [
        ("2024-03-01", 1000, 10),
        (MONDAY, 1000, 11),
    ]
    (exact,) = api.get(of(ODD, "closes"), READER, from_=MONDAY, to=MONDAY, decimals=14)
    assert str(exact["level"]) == "958.33333333333333"
    assert api.get(of("MAIN", "closes"), READER, from_=TUESDAY) == []


def test_constituents_live_and_at_a_close(api):
    def essence(answer):
        rows = answer["constituents"]
        return answer["basis"], [
            (row["symbol"], round(row["weight"], 4), round(row["points"], 4)) for row in rows
        ]

    live = api.get(of("MAIN", "constituents"), READER)
    assert essence(live) == ("live", [("B", 0.4725, 0), ("C", 0.4095, 0), ("A", 0.1179, 10)])
    assert live["constituents"][2]["name"] == MARKUP
    monday = api.get(of("MAIN", "constituents"), READER, date=MONDAY)
    assert essence(monday) == (
        "close",
        [("B", 0.4773, 22.7273), ("C", 0.4136, -40.9091), ("A", 0.1091, 18.1818)],
    )


def test_a_change_of_the_divisor_has_its_cause(api):
    (change,) = api.get(of("MAIN", "divisors"), READER)
    assert (change["effective"], change["before"], change["after"]) == (MONDAY, 10, 11)
    assert [(c["type"], c["symbol"], c["market_value"], c["divisor"]) for c in change["causes"]] == [
        ("shares", "B", 1000, 1)
    ]
    assert api.get(of("MAIN", "divisors"), READER, before=MONDAY) == []
    assert api.get(of("MAIN", "divisors"), READER, limit=0) == []


def test_coming_actions_are_those_of_the_members(api):
    (item,) = api.get(f"{API}/actions", READER, index="MAIN")
    assert (item["effective"], item["action"]["symbol"], item["action"]["amount"]) == (
        "2024-03-20",
        "C",
        "0.5",
    )
    assert api.get(f"{API}/actions", READER, index="DAILY") == []


def test_status(api):
    status = api.get(f"{API}/status", READER)
    (family,) = status["families"]
    assert (status["ready"], status["generated"]) == (True, False)
    assert (family["market_open"], family["close_state"], family["last_close"]) == (True, "ready", MONDAY)
    assert family["deadline"] == f"{TUESDAY}T22:15:00Z"


def test_the_stream_starts_with_the_status_and_the_latest_levels(api):
    events = list(itertools.islice(api.events(READER, index=ODD), 3))
    assert [(kind, message.get("level")) for kind, message in events] == [
        ("status", None), ("level", 976.67), ("status", None),
    ]  # fmt: skip


def test_every_route_needs_a_token(api):
    for path, methods in api.document["paths"].items():
        for method, token in itertools.product(methods, (None, "wrong", READER[:-1], READER + "x", "é")):
            response = api.send(method.upper(), re.sub(r"{\w+}", "MAIN", path), token)
            assert (response.status, response.headers["WWW-Authenticate"]) == (401, "Bearer")
    api.get("/metrics", None, 401)
    assert api.send("GET", f"{API}/levels?token={READER}").status == 401
    assert b"indexcalc_ready 1" in api.get("/metrics", OPERATOR)
    assert (api.get("/readyz"), api.get("/healthz")) == ({"ready": True}, {"alive": True})
    assert "families" in api.get("/readyz", READER)
    assert READER not in api.process.log


def test_a_reader_can_change_nothing(api):
    api.post(f"{API}/actions", SPLIT, READER, 403)
    api.post(f"{API}/instructions", {"kind": "suspend", "target": "MAIN", "reason": "x"}, READER, 403)
    api.get(f"{API}/actions", READER, 403, unannounced="true")


@pytest.mark.parametrize(
    ("path", "query", "status", "words"),
    [
        (of("main", "level"), {}, 404, "no index 'main'"),
        (of("x" * 5000, "level"), {}, 404, "no index"),
        (of("\0\n'; --", "closes"), {}, 404, "no index"),
        (f"{API}/indices/%FF%ED%A0%80/closes", {}, 404, "no index"),
        (of("MAIN", "level"), {"currency": "EUR"}, 404, "price, total in USD"),
        (of("MAIN", "level"), {"return": "net"}, 404, "price, total in USD"),
        (of("MAIN", "level"), {"returns": "total"}, 400, "takes return, currency"),
        (of("MAIN", "level"), {"return": ["price", "total"]}, 400, "return: is given twice"),
        (of("MAIN", "closes"), {"from": "yesterday"}, 400, "from: "),
        (of("MAIN", "closes"), {"to": "2024-02-30"}, 400, "to: "),
        (of("MAIN", "closes"), {"to": b"\xff"}, 400, "to: "),
        (of("MAIN", "closes"), {"from": TUESDAY, "to": MONDAY}, 400, "from: is after to"),
        (of("MAIN", "closes"), {"decimals": -1}, 400, "decimals: "),
        (of("MAIN", "closes"), {"decimals": "9" * 5000}, 400, "decimals: "),
        (of("MAIN", "divisors"), {"limit": "²"}, 400, "limit: "),
        (of("MAIN", "constituents"), {"date": "2024-03-02"}, 404, "no close on 2024-03-02"),
        (f"{API}/levels", {"index": ["MAIN", "NONE"]}, 404, "no index 'NONE'"),
        (f"{API}/stream", {"index": ""}, 404, "no index"),
        (f"{API}/actions", {"unannounced": "1"}, 400, "true or false"),
        (f"{API}/files", {"date": ""}, 400, "date: "),
        (f"{API}/files/{MONDAY}/XNYS/r1/..%2F..%2F..%2F..%2Findexcalc.db", {}, 404, "no such file"),
        (f"{API}/files/%2Ftmp/a/b/%00", {}, 404, "no such file"),
        (f"{API}/nothing", {}, 404, "Not Found"),
        ("/page/..%2Fserver.py", {}, 404, "Not Found"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_bad_request_is_told_its_fault(api, path, query, status, words):
    (error,) = api.get(path, READER, status, **query)["errors"]
    assert words in error
    assert len(error) < 300


@pytest.mark.parametrize(
    ("path", "body", "status", "words"),
    [
        ("actions", b"{", 400, "is not JSON"),
        ("actions", b"\xff\xfe\xff", 400, "is not JSON"),
        ("actions", b"[" * 100_000, 400, "nested too deeply"),
        ("actions", b" " * (2**20 + 1), 413, "size"),
        ("actions", [], 400, "no action"),
        ("actions", SPLIT | {"ratio": 0}, 400, "ratio"),
        ("actions", SPLIT | {"symbol": "\ud800"}, 400, "printable"),
        ("actions", [SPLIT, SPLIT | {"symbol": "NONE"}], 400, "NONE"),
        ("instructions", b"", 400, "the body"),
        ("instructions", {"kind": "halt", "target": "MAIN", "reason": "x"}, 400, "kind"),
        ("instructions", {"kind": "suspend", "target": "MAIN", "reason": " "}, 400, "reason"),
        ("instructions", {"kind": "suspend", "target": "DAILY", "reason": "x"}, 400, "live index"),
        ("instructions", {"kind": "override", "target": "A", "argument": "nan", "reason": "x"}, 400, "nan"),
        ("instructions", {"kind": "release", "target": "A", "reason": "x"}, 400, "held"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_change_is_refused_whole(api, path, body, status, words):
    assert words in " ".join(api.post(f"{API}/{path}", body, status=status)["errors"])
    assert len(api.get(f"{API}/actions", OPERATOR, unannounced="true")) == 1
