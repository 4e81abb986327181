"""A clean table, saved again in each of the ways that desks save one."""

import csv
import datetime as dt
import gzip
import io
import re
import zipfile
from decimal import Decimal

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import xlwt

MONEY = ("close", "price", "amount")
NUMBERS = (*MONEY, "shares", "iwf", "weight", "per_usd", "rate")
SYNONYMS = {"symbol": "Ticker", "close": "Closing Price", "type": "Action", "currency": "CCY"}


def text(rows, delimiter=",", end="\n", **options):
    stream = io.StringIO()
    csv.writer(stream, delimiter=delimiter, lineterminator=end, **options).writerows(rows)
    return stream.getvalue()


def change(rows, columns, respell):
    header = rows[0]
    return [header] + [
        [respell(cell) if name in columns and cell else cell for name, cell in zip(header, row, strict=True)]
        for row in rows[1:]
    ]


def dates(rows, respell):
    return change(rows, ["date"], lambda cell: respell(dt.date.fromisoformat(cell)))


def european(cell):
    return f"{Decimal(cell):,f}".translate(str.maketrans(",.", ".,"))


def as_excel_types(rows):
    """What Excel holds once it has opened the CSV: it makes numbers of symbols, and times of ratios."""
    rows = change(dates(rows, lambda day: day), NUMBERS, float)
    rows = change(rows, ["symbol"], lambda cell: int(cell) if cell.isdigit() else cell)
    return change(
        rows, ["ratio"], lambda cell: dt.time(*map(int, cell.split(":"))) if ":" in cell else float(cell)
    )


def xlsx(*sheets, names=()):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for at, rows in enumerate(sheets):
        sheet = book.create_sheet(names[at] if names else None)
        for row in rows:
            sheet.append([None if cell == "" else cell for cell in row])
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def xls(rows):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Sheet1")
    styles = {dt.date: xlwt.easyxf(num_format_str="M/D/YY"), dt.time: xlwt.easyxf(num_format_str="h:mm")}
    for down, row in enumerate(rows):
        for across, cell in enumerate(row):
            if cell == "#REF!":
                sheet.row(down).set_cell_error(across, cell)
            else:
                sheet.write(down, across, cell, styles.get(type(cell), xlwt.Style.default_style))
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def parquet(rows, **options):
    columns = {
        name: [None if cell == "" else cell for cell in cells] for name, *cells in zip(*rows, strict=True)
    }
    stream = io.BytesIO()
    pq.write_table(pa.table(columns), stream, **options)
    return stream.getvalue()


def zipped(files):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


def framed(rows):
    blank = [""] * len(rows[0])
    top = [["Index data, as exported"], ["As of:", "28 June 2024"], []]
    return [*top, *rows[:2], blank, *rows[2:], [], ["Total"], ["Source: the desk's own records"]]


def synonyms(rows):
    names = SYNONYMS | {"date": "Ex-Date" if "type" in rows[0] else "Trade Date"}
    return [[names.get(name, name.title()) for name in rows[0]], *rows[1:]]


def _timestamps(rows):
    return change(dates(rows, lambda day: dt.datetime.combine(day, dt.time())), NUMBERS, float)


def _clock(cell, pattern):
    return pattern.format(*map(int, cell.split(":"))) if ":" in cell else cell


def _dated(pattern):
    return lambda rows: text(dates(rows, lambda day: pattern.format(day)))


FORMS = {
    "bom.csv": lambda rows: text(rows, end="\r\n").encode("utf-8-sig"),
    "utf16-tabs.csv": lambda rows: text(rows, "\t", "\r\n").encode("utf-16"),
    "utf16-unmarked.csv": lambda rows: text(rows).encode("utf-16-be"),
    "gbk.csv": lambda rows: text([["指数数据"], *rows]).encode("gbk"),
    "windows-1252.csv": lambda rows: text([["Données © Société"], *rows]).encode("cp1252", "replace"),
    "old-mac.csv": lambda rows: text(rows, end="\r"),
    "semicolons.csv": lambda rows: "sep=;\n" + text(rows, ";"),
    "tabs.tsv": lambda rows: text(rows, "\t"),
    "quoted.csv": lambda rows: text(rows, quoting=csv.QUOTE_ALL),
    "padded.csv": lambda rows: text([[f" {cell}\xa0" for cell in row] + ["", ""] for row in rows]),
    "decimal-commas.csv": lambda rows: text(change(rows, NUMBERS, european), ";"),
    "quoted-decimal-commas.csv": lambda rows: text(change(rows, NUMBERS, european)),
    "thousands.csv": lambda rows: text(change(rows, NUMBERS, lambda cell: f"{Decimal(cell):,f}")),
    "spaced.csv": lambda rows: text(change(rows, NUMBERS, lambda c: european(c).replace(".", "\u202f")), ";"),
    "dollars.csv": lambda rows: text(change(rows, MONEY, lambda cell: f" ${Decimal(cell):,f} ")),
    "euros.csv": lambda rows: text(change(rows, MONEY, lambda cell: f"{european(cell)} €"), ";"),
    "percentages.csv": lambda rows: text(
        change(rows, ["weight", "iwf", "rate"], lambda c: f"{Decimal(c):%}")
    ),
    "framed.csv": lambda rows: text(framed(rows)),
    "reversed-upper.csv": lambda rows: text(
        [[n.upper() for n in rows[0][::-1]], *(r[::-1] for r in rows[1:])]
    ),
    "synonyms.csv": lambda rows: text(synonyms(rows)),
    "joined.csv": lambda rows: (
        text(rows[:2]).encode("utf-8-sig") + text([rows[0], *rows[2:]]).encode("utf-8-sig")
    ),
    "month-first.csv": _dated("{0.month}/{0.day}/{0.year}"),
    "day-first.csv": _dated("{:%d/%m/%Y}"),
    "short-years.csv": _dated("{:%d/%m/%y}"),
    "dots.csv": _dated("{:%d.%m.%Y}"),
    "compact.csv": _dated("{:%Y%m%d}"),
    "year-first.csv": _dated("{0.year}/{0.month}/{0.day}"),
    "chinese-dates.csv": _dated("{0.year}年{0.month}月{0.day}日"),
    "month-names.csv": _dated("{:%d-%b-%y}"),
    "long-dates.csv": _dated("{:%A, %B %d, %Y}"),
    "midnight.csv": _dated("{:%Y-%m-%d} 00:00:00"),
    "serial-dates.csv": lambda rows: text(dates(rows, lambda day: (day - dt.date(1899, 12, 30)).days)),
    "stripped-zeros.csv": lambda rows: text(
        change(rows, ["symbol"], lambda c: re.sub(r"^0+(?=\d+$)", "", c))
    ),
    "ratios-as-times.csv": lambda rows: text(change(rows, ["ratio"], lambda c: _clock(c, "{}:{:02}:00 AM"))),
    "type-case.csv": lambda rows: text(change(change(rows, ["type"], str.upper), ["exchange"], str.lower)),
    "typed.xlsx": lambda rows: xlsx(as_excel_types(rows)),
    "framed.xlsx": lambda rows: xlsx([["Read me"]], [["", *row] for row in framed(synonyms(rows))]),
    "typed.xls": lambda rows: xls(as_excel_types(rows)),
    "text.parquet": parquet,
    "typed.parquet": lambda rows: parquet(_timestamps(rows)),
    "packed.csv.gz": lambda rows: gzip.compress(text(rows).encode()),
    "packed.zip": lambda rows: zipped({"data/table.csv": text(rows), "__MACOSX/._table.csv": "x"}),
    "workbook-named.csv": lambda rows: xlsx(rows),
}


def save_as(path, form):
    """Replaces a clean CSV file."""
    rows = list(csv.reader(path.read_text("utf-8").splitlines()))
    content = FORMS[form](rows)
    path.unlink()
    saved = path.with_name(f"{path.stem}.{form.partition('.')[2]}")
    saved.write_bytes(content.encode() if isinstance(content, str) else content)
