"""An unannounced change, from the queue to its open, as a reader with no token sees it by every route."""

import hashlib
import io
import json

import pyarrow.parquet as pq
import pytest

from loadtest.rig import until
from tests.service.market import TUESDAY
from tests.web.served import API, JOINER, ODD, OPERATOR, of, serving

WEDNESDAY, THURSDAY = "2024-03-06", "2024-03-07"
JOINING = {"id": "joining", "date": WEDNESDAY, "symbol": JOINER, "type": "add", "index": "MAIN"}
ITS_DIVIDEND = {"date": "2024-03-21", "symbol": JOINER, "type": "dividend", "amount": 0.1}


@pytest.fixture
def api(kafka, tmp_path):
    with serving(tmp_path, kafka, api_token=OPERATOR) as client:
        yield client


def public_text(api):
    answers = [api.get(path, status=None) for path in ("/healthz", "/readyz", "/metrics")]
    answers += [api.get(f"{API}/{name}") for name in ("status", "indices", "levels", "actions")]
    answers.append(next(api.events()))
    for index in ("MAIN", ODD, "DAILY"):
        answers += [api.get(of(index, what)) for what in ("path", "closes", "constituents", "divisors")]
        answers += [
            api.get(of(index, "constituents"), status=None, date=day) for day in (WEDNESDAY, THURSDAY)
        ]
        answers.append(api.get(f"{API}/actions", index=index))
    for day in (TUESDAY, WEDNESDAY):
        for path in (path for edition in api.get(f"{API}/files", date=day) for path in edition["files"]):
            content = api.get(path, status=None)
            is_table = path.endswith(".parquet") and type(content) is bytes
            answers.append(pq.read_table(io.BytesIO(content)).to_pylist() if is_table else content)
    return json.dumps(answers, default=repr).upper()


def family(api, token=None):
    return api.get(f"{API}/status", token)["families"][0]


def edition(api, day, revision):
    def written():
        return [
            own for own in api.get(f"{API}/files", date=day) if own["revision"] == revision and own["files"]
        ]

    return until(written, "the files")[0]["files"][0].rpartition("/")[0]


def test_a_joiner_is_secret_until_its_open(api):
    receipts = api.post(f"{API}/actions", [JOINING, ITS_DIVIDEND], reason="The committee met")
    assert [receipt["state"] for receipt in receipts] == ["queued", "queued"]
    coming = api.get(f"{API}/actions", OPERATOR, unannounced="true", index="MAIN")
    assert [(item["action"]["symbol"], item["public"]) for item in coming] == [
        (JOINER, False),
        ("C", True),
        (JOINER, False),
    ]
    assert (family(api)["queued_actions"], family(api, OPERATOR)["queued_actions"]) == (1, 3)
    assert JOINER not in public_text(api)
    assert JOINER not in json.dumps(api.get(f"{API}/actions", OPERATOR))

    # Tonight it is in the next book, in the next divisor and in the daily files.
    api.end_day(TUESDAY, A=12, B=21, C=45.5, ZEBRA=10)
    first = edition(api, TUESDAY, 1)
    assert JOINER not in public_text(api)
    assert [change["after"] for change in api.get(of("MAIN", "divisors"))] == [11]
    assert [change["after"] for change in api.get(of("MAIN", "divisors"), OPERATOR)] == [12.1, 11]
    assert 4 not in [index["members"] for index in api.get(f"{API}/indices")]
    api.get(f"{first}/levels.csv", status=401)
    assert b"Birch" in api.get(f"{first}/constituents-close.csv")
    assert JOINER.encode() in api.get(f"{first}/constituents-open.csv", OPERATOR)
    for line in api.get(f"{first}/SHA256SUMS", OPERATOR).decode().splitlines():
        digest, name = line.split()
        assert hashlib.sha256(api.get(f"{first}/{name}", OPERATOR)).hexdigest() == digest

    # Put off by a day, it must not come out through the edition that had it, nor through its dividend.
    assert api.post(f"{API}/actions", JOINING | {"date": THURSDAY})[0]["state"] == "amended"
    assert b"dividend" in api.get(f"{edition(api, TUESDAY, 2)}/actions.csv")
    api.trade("14:31:00", WEDNESDAY, A=13.1, B=21, C=45.5)
    until(lambda: api.level()["ts"].startswith(WEDNESDAY))
    assert JOINER not in public_text(api)

    api.end_day(WEDNESDAY, A=12, B=21, C=45.5, ZEBRA=10)
    last = edition(api, WEDNESDAY, 1)
    assert JOINER not in public_text(api)
    api.trade("14:31:00", THURSDAY, A=13.21, B=21, C=45.5)
    until(lambda: api.level()["ts"].startswith(THURSDAY))
    assert JOINER in [row["symbol"] for row in api.get(of("MAIN", "constituents"))["constituents"]]
    assert JOINER.encode() in api.get(f"{last}/constituents-open.csv")
    assert [item["action"]["symbol"] for item in api.get(f"{API}/actions")] == ["C", JOINER]


def test_a_blocked_close_does_not_name_it_and_an_announced_one_is_public(api):
    announced = {
        "date": "2024-03-18",
        "symbol": "C",
        "type": "delete",
        "index": "MAIN",
        "announced": "2024-03-04",
    }
    tonight = announced | {"symbol": "B", "announced": TUESDAY}
    unpriced = JOINING | {"symbol": f"{JOINER}2"}
    folder = api.rig.folder / "more"
    folder.mkdir()
    (folder / "securities.csv").write_text(f"symbol,shares\n{JOINER}2,5\n")
    api.rig.run("load", folder)
    api.post(f"{API}/actions", [announced, tonight, unpriced])
    assert [(i["action"]["type"], i["action"]["symbol"]) for i in api.get(f"{API}/actions")] == [
        ("delete", "C"), ("dividend", "C"),
    ]  # fmt: skip

    api.end_day(TUESDAY, A=12, B=21, C=45.5)
    until(lambda: family(api)["close_state"] == "blocked")
    assert JOINER in family(api, OPERATOR)["reasons"][0]
    assert family(api)["reasons"][0].startswith("withheld")
    assert JOINER not in public_text(api)
