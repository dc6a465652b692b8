"""Reading text files as people really save them: any Unicode encoding, any line ending, any usual separator."""

import codecs
import itertools
import json
import re
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from latticekit.checks import InputError

LARGEST_FILE = 2**24
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A spreadsheet's error value is a cell, not a comment.
_COMMENT = re.compile(r"#(?!N/A|DIV/0!|REF!|VALUE!|NUM!|NAME\?).*")


class Record(NamedTuple):
    """The fields of one line that is neither blank nor a comment."""

    line: int
    fields: list[str]


def read(path: Path) -> str:
    """Return a file's text with plain newlines."""
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(data) > LARGEST_FILE:
        raise InputError(
            f"{path} is larger than the limit of {LARGEST_FILE >> 20} MiB for a text file. Check the path."
        )
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    # Numbers are ASCII in every code page, so a byte that is no UTF-8 can only spoil a comment or a title.
    text = data.decode(encoding, errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Check the path, or save it as plain text.")
    return re.sub(r"\r\n?", "\n", text).replace("\ufeff", "").replace("\u2212", "-").rstrip("\x1a")


def parse_json(content: str, path: Path) -> object:
    """Return what JSON text holds, with fractions as exact decimals."""
    try:
        return json.loads(content, parse_float=Decimal, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(f"Line {error.lineno} of {path} is not valid JSON: {error.msg}. Correct that line.") from None
    except (ValueError, ArithmeticError, RecursionError) as error:
        raise InputError(f"In {path}: {error}") from None


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    found = dict(pairs)
    if len(found) < len(pairs):
        raise InputError("A key stands twice in one object. Give each once.")
    return found


def records(text: str) -> list[Record]:
    """Split a table into fields, and leave out comments, blank lines, and the titles and headers above the data."""
    lines = [(number, _COMMENT.sub("", line).strip()) for number, line in enumerate(text.split("\n"), 1)]
    lines = list(itertools.dropwhile(lambda pair: not _is_data(pair[1]), lines))
    # Beside semicolons or tabs a comma is no separator, but a decimal comma, which must not be misread.
    if any(re.search(r"\d\"?\s*[;\t]\s*\"?\d", line) for _, line in lines):
        separator = r"[;\s]+"
    else:
        separator = r"[,;\s]+"
    table = []
    for number, line in lines:
        unquoted = (field.strip("\"'") for field in re.split(separator, line))
        fields = [field for field in unquoted if field]
        if fields:
            table.append(Record(number, fields))
    return table


def _is_data(line: str) -> bool:
    """Say whether a line is meant as numbers, even if it is mistyped. A title or a header starts with a word."""
    first, *rest = (field.strip("\"'") for field in re.split(r"[,;\s]+", line.strip(",;\"' \t")))
    spoilt_row = len(rest) > 2 and all(re.fullmatch(r"[-+.\deE]+|nan", field) for field in rest)
    return spoilt_row or bool(re.match(r"[-+.#\d]|\w?\.\d|(nan|inf|infinity|n/?a|null)$", first, re.IGNORECASE))
