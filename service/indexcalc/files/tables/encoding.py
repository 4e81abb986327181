"""Detects a text's encoding, and converts it to UTF-8."""

import codecs
import re

from indexcalc.files.tables.reading_settings import Dialect
from indexcalc.model.input_errors import Fault, InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_BYTES = 1 << 16
_ENOUGH_TO_TELL = 16
# Two bytes that are a sign or one of the 3,755 commonest characters in GBK.
_COMMON_GBK = rb"[\xa1-\xa3\xb0-\xd7][\xa1-\xfe]"
_GBK_CHARACTER = re.compile(rb"[\x81-\xfe].", re.DOTALL)
_LATIN_WORD = re.compile(rb"[A-Za-z][\xc0-\xff]{2}(?![\x80-\xff])")
_FOUR_IN_A_ROW = re.compile(rb"[\x80-\x9f\xa1-\xff]{4}|(?:[\x81-\x83][\x40-\xfc]){3}")


def as_utf8(name: str, data: bytes, dialect: Dialect) -> bytes:
    """Returns the text as UTF-8, with no byte-order mark and with Unix line ends."""
    marked = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if encoding := marked or dialect.encoding or _unmarked_utf16(data):
        data = _decode(name, data, encoding, dialect).encode(errors="replace")
    elif not data.isascii() and not _decodes(data, "utf-8"):
        data = _decode(name, data, _legacy_encoding(name, data, dialect), dialect).encode()
    elif not data.isascii() and _gbk_by_chance(data):
        data = data.decode("gbk").encode()
    if not data.isascii():
        data = data.replace(codecs.BOM_UTF8, b"")  # Joined files have one at each seam.
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if (zero := data.find(b"\0")) >= 0:
        raise InputError(Fault(_place(name, data, zero), "has a zero byte: the file is damaged, or not text"))
    return data.removesuffix(b"\x1a")


def _unmarked_utf16(data: bytes) -> str | None:
    """Detects UTF-16 with no byte-order mark, by the zero byte in each digit and letter."""
    sample = data[:4096]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) * 8 <= len(sample) or min(even, odd) * 2 > max(even, odd):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _gbk_by_chance(data: bytes) -> bool:
    """Detects short GBK that is also valid UTF-8: phonetic signs and accents with no Latin letter near."""
    sign_of_utf8 = rb"[\x80-\xa0\xd8-\xff]|[A-Za-z][\xc2-\xd7]|[\xa1-\xbf][a-z]"
    return (
        len(data) <= _SAMPLE_BYTES
        and bool(re.search(rb"[\xc7-\xcd]", data))
        and not re.search(sign_of_utf8, data)
    )


def _legacy_encoding(name: str, data: bytes, dialect: Dialect) -> str:
    """Chooses GBK or Windows-1252. Many files decode as both, so it takes the one that gives words."""
    sample = _lines_beyond_ascii(data)
    if _decodes(sample, "gb18030") and _reads_as_chinese(sample):
        return "gb18030"
    as_text = sample.decode("utf-8", "replace")
    broken = as_text.count("\ufffd")
    if sum(character > "\x7f" for character in as_text) > 2 * broken:
        return "utf-8"  # With a few bad bytes, whose line the decoder will name.
    if foreign := _FOUR_IN_A_ROW.search(sample):
        cause = "the encoding is not UTF-8, and the text reads as neither GBK nor Windows-1252"
        advice = dialect.hint("encoding", "gbk", "big5", "shift_jis", "cp949", "windows-1251")
        raise InputError(
            Fault(_place(name, data, data.find(foreign[0])), f"{cause}: save as UTF-8, or {advice}")
        )
    return "windows-1252"


def _lines_beyond_ascii(data: bytes) -> bytes:
    sample = bytearray()
    for match in re.finditer(rb"[\x80-\xff][^\r\n]{0,4096}", data):
        before = data[max(match.start() - 1, 0) : match.start()]
        sample += (before if before.isascii() else b"") + match[0] + b"\n"
        if len(sample) > _SAMPLE_BYTES:
            break
    return bytes(sample)


def _reads_as_chinese(sample: bytes) -> bool:
    characters = _GBK_CHARACTER.findall(sample)
    if len(set(characters)) >= _ENOUGH_TO_TELL and all(0xB0 <= pair[0] <= 0xC8 for pair in characters):
        return False  # All are in the part of the table that Korean fills with Hangul.
    common = sum(bool(re.fullmatch(_COMMON_GBK, character)) for character in characters)
    return (common - len(_LATIN_WORD.findall(sample))) * 2 >= len(characters) > 0


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True


def _decode(name: str, data: bytes, encoding: str, dialect: Dialect) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        cause = (
            f"byte 0x{data[error.start]:02X} is not {encoding} text: the file is cut short or mixes encodings"
        )
        advice = dialect.hint("encoding", "gbk", "windows-1252")
        raise InputError(Fault(f"{name}, line {line}", f"{cause}. Save it as UTF-8, or {advice}")) from None


def _place(name: str, data: bytes, offset: int) -> str:
    line = data.count(b"\n", 0, offset) + 1
    return f"{name}, line {line}"
