"""Input past a limit is refused by a process that may use far less memory than the input would take."""

import gzip
import io
import json
import os
import subprocess
import sys
import zipfile

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from indexcalc.files.tables.limits import MAX_FILE_BYTES, MIB
from tests.files.saved_formats import xlsx, zipped

HEADER = b"date,symbol,close\n"
CAPPED = """
import json, pathlib, resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (700 << 20, 700 << 20))
from indexcalc.files.folder import read_prices
from indexcalc.model.input_errors import InputError
messages = {}
for path in pathlib.Path(sys.argv[1]).iterdir():
    try:
        read_prices(path, print)
    except InputError as error:
        messages[path.name] = str(error)
print(json.dumps(messages))
"""
CAUSES = {
    "large.csv": "its size is over the limit of 1,024 MiB",
    "rows.csv.gz": "its unpacked size is over the limit of 1,024 MiB",
    "zeros.csv.gz": "over the limit of 1 MiB",
    "declared.zip": "its unpacked size is over the limit of 1,024 MiB",
    "wide.csv": "5,003 columns, over the limit of 1,000",
    "long-line.csv": "line 2: its length is over the limit of 1 MiB",
    "empty-lines.csv.gz": "rows, over the limit of 30,000,000",
    "far-cell.xlsx": "cells, over the limit of 10,000,000",
    "repeated-text.xlsx": "its unpacked size is over the limit of 512 MiB",
    "repeated-text.parquet": "its unpacked size is over the limit of 1,024 MiB",
}


def workbook(rows, strings=None):
    archive = zipfile.ZipFile(io.BytesIO(xlsx([["date"]])))
    parts = {name: archive.read(name) for name in archive.namelist()}
    parts["xl/worksheets/sheet1.xml"] = f"<worksheet><sheetData>{rows}</sheetData></worksheet>"
    return zipped(parts | ({"xl/sharedStrings.xml": f"<sst>{strings}</sst>"} if strings else {}))


def declared_large():
    content = bytearray(zipped({"prices.csv": HEADER}))
    size_at = content.index(b"PK\x01\x02") + 24
    content[size_at : size_at + 4] = (3000 * MIB).to_bytes(4, "little")
    return content


@pytest.fixture(scope="module")
def messages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    corners = '<row r="1"><c r="A1"><v>1</v></c></row><row r="1048576"><c r="ZZ1048576"><v>1</v></c></row>'
    repeats = "".join(f'<row r="{n}"><c r="A{n}" t="s"><v>0</v></c></row>' for n in range(1, 40_000))
    files = {
        "large.csv": HEADER,
        "rows.csv.gz": gzip.compress(HEADER) + gzip.compress(b"2024-03-04,A,10\n" * (MIB // 16)) * 4000,
        "zeros.csv.gz": gzip.compress(bytes(MIB)) * 4000,
        "declared.zip": declared_large(),
        "wide.csv": HEADER.strip() + b",x" * 5000,
        "long-line.csv": HEADER + b"x" * 2 * MIB,
        "empty-lines.csv.gz": gzip.compress(HEADER) + gzip.compress(b"\n" * MIB) * 40,
        "far-cell.xlsx": workbook(corners),
        "repeated-text.xlsx": workbook(repeats, f"<si><t>{'x' * 32_000}</t></si>"),
    }
    for name, content in files.items():
        (folder / name).write_bytes(content)
    os.truncate(folder / "large.csv", MAX_FILE_BYTES + 1)
    column = pa.DictionaryArray.from_arrays(pa.repeat(pa.scalar(0, pa.int32()), 100_000), ["x" * 100_000])
    pq.write_table(pa.table({"symbol": column}), folder / "repeated-text.parquet", write_statistics=False)
    done = subprocess.run([sys.executable, "-c", CAPPED, folder], capture_output=True, text=True)
    (folder / "large.csv").unlink()
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("name", CAUSES)
def test_the_limit_is_named(messages, name):
    assert messages[name].startswith(name)
    assert CAUSES[name] in messages[name]
