import csv
import gzip
import json

import pytest

from indexcalc.files.folder import read_folder
from indexcalc.files.tick_files import TickFile
from indexcalc.live.rules import LiveRules
from indexcalc.model.input_errors import ignore
from indexcalc.service.replay import replay
from indexcalc.wire.levels import LevelEncoder

INDEX = '[[index]]\nid = "{}"\ncalendar = "{}"\nbase_date = {}\nbase_value = {}\n'
LINES = (
    '{"symbol": "A", "price": 101, "ts": "2024-03-05T15:00:00Z"}\n'
    '{"symbol": "B", "price": 50.5, "ts": "2024-03-05T15:00:01Z"}\n'
)
TABLE = "symbol,price,ts\nA,101,2024-03-05T15:00:00Z\nB,50.5,2024-03-05T15:00:01Z\n"
EXPECTED = [("2024-03-05T15:00:00Z", 1005), ("2024-03-05T15:00:01Z", 1010)]


def write(folder, **files):
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / f"{name}.{'toml' if name == 'indices' else 'csv'}").write_text(text)
    return folder


@pytest.fixture
def folder(tmp_path):
    return write(
        tmp_path / "data",
        indices=INDEX.format("T", "XNYS", "2024-03-04", 1000),
        securities="symbol,shares\nA,1000\nB,2000\n",
        members="index,symbol\nT,A\nT,B\n",
        prices="date,symbol,close\n2024-03-04,A,100\n2024-03-04,B,50\n",
    )


def messages(folder, ticks, decimals=2, warn=ignore):
    rules, encoder = LiveRules(), LevelEncoder(decimals)
    batches = replay(read_folder(folder, warn), TickFile(ticks, rules, warn), rules, warn)
    return [json.loads(message.payload) for levels in batches for message in encoder.encode(levels)]


def moves(found):
    return [(message["ts"], message["level"]) for message in found if message["status"] != "stale"]


def test_the_command_prints_levels_and_names_the_lines_that_it_skips(indexcalc, folder):
    (folder / "t.jsonl").write_text(("not json\n\n" + LINES).replace('"price"', '"p"'))
    done = indexcalc("replay", folder, folder / "t.jsonl", "--decimals", 4, INDEXCALC_TICK_FIELDS="price=p")
    assert moves(map(json.loads, done.stdout.splitlines())) == EXPECTED
    assert '"level":1005.0000,' in done.stdout
    assert "t.jsonl, line 1: not JSON" in done.stderr


def test_a_file_with_no_usable_tick_is_an_error_that_says_why(indexcalc, folder):
    (folder / "t.csv").write_text(TABLE.replace("Z", ""))
    done = indexcalc("replay", folder, folder / "t.csv", code=2)
    assert "t.csv, line 2, column ts: '2024-03-05T15:00:00' has no offset from UTC" in done.stderr


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(LINES.encode(), mtime=0),
        LINES.replace("\n", "\r\n").encode("utf-16"),
        LINES.encode("utf-8-sig") + b"\xff\x00junk\n",
        json.dumps([json.loads(line) for line in LINES.splitlines()], indent=2).encode(),
        "".join(f"[{line}]\n" for line in LINES.splitlines()).encode(),
        gzip.compress(TABLE.encode(), mtime=0),
        (TABLE + "A,oops,2024-03-05T15:00:02Z\n").encode(),
        b"Time;Ticker;Last;Cond\n1709650800;A;101,00;\n1709650801;B;50,50;F\n1709650802;B;55,00;I\n",
    ],
    ids=["gzip", "utf-16", "damaged", "array", "arrays", "csv", "bad cell", "semicolons"],
)
def test_forms_of_a_tick_file(folder, content):
    (folder / "ticks").write_bytes(content)
    assert moves(messages(folder, folder / "ticks")) == EXPECTED


def test_ticks_outside_the_hours_neither_choose_the_day_nor_end_it(folder):
    first, second = LINES.splitlines(keepends=True)
    evening, tomorrow = first.replace("05T15", "04T23"), first.replace("05T15", "06T15")
    (folder / "t.jsonl").write_text(evening + first + tomorrow + second)
    assert moves(messages(folder, folder / "t.jsonl")) == EXPECTED


def test_every_family_that_trades_that_day_runs(folder):
    indices = INDEX.format("T", "XNYS", "2024-03-04", 1000) + INDEX.format("L", "XLON", "2024-03-04", 100)
    write(folder, indices=indices, members="index,symbol\nT,A\nT,B\nL,B\n")
    (folder / "t.jsonl").write_text(LINES)
    assert sorted(moves(messages(folder, folder / "t.jsonl"))) == sorted([*EXPECTED, (EXPECTED[1][0], 101)])


def test_the_sse_50_runs_from_its_published_open_to_its_published_close(shared):
    case = shared / "cases/sse50-2025"
    levels = [message["level"] for message in messages(case, case / "ticks-2025-11-18.jsonl")]
    assert (len(levels), levels[0], levels[-1]) == (1002, 3005.74, 3003.02)


def test_every_shared_case_with_live_levels(shared):
    cases = sorted(shared.glob("cases/**/expected-live.csv"))
    assert len(cases) >= 4
    for path in cases:
        expected = list(csv.DictReader(path.read_text().splitlines()))
        decimals = len(expected[0]["level"].partition(".")[2])
        found = [
            one
            for one in messages(path.parent, next(path.parent.glob("ticks*")), decimals)
            if one["status"] != "stale"
        ]
        assert moves(found) == [(row["ts"], float(row["level"])) for row in expected], path
        if "status" in expected[0]:
            assert [one["status"] for one in found] == [row["status"] for row in expected], path


@pytest.mark.parametrize(
    ("base", "day", "close"), [("2017-12-29", "2018-01-02", 157.04), ("2018-01-02", "2018-01-03", 157.28)]
)
def test_only_qualifying_taq_prints_move_the_level(shared, tmp_path, base, day, close):
    header, *lines = (
        gzip.decompress((shared / "vendor-files/nyse_taq_trades_2018.csv.gz").read_bytes())
        .decode()
        .splitlines()
    )
    lines = [line for line in lines if line.startswith(day)]
    folder = write(
        tmp_path,
        indices=INDEX.format("X", "XNYS", base, 150) + 'weighting = "price"\n',
        securities="symbol\nXXX\n",
        members="index,symbol\nX,XXX\n",
        prices=f"date,symbol,close\n{base},XXX,150\n",
        taq="\n".join([header, *lines]),
    )
    last_by_time = {
        row["DT"]: float(row["PRICE"])
        for row in csv.DictReader([header, *lines])
        if "09:30" <= row["DT"][11:16] < "16:10" and row["COND"] in ("", "F", "O", "6")
    }
    levels = [level for _, level in moves(messages(folder, folder / "taq.csv", 4))]

    def changes(prices):
        return [now for before, now in zip([None, *prices], prices, strict=False) if now != before]

    assert changes(levels) == changes(list(last_by_time.values()))
    assert levels[-1] == close
