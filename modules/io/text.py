"""Text files, however they were saved."""

import codecs
import csv
import re
import unicodedata
from pathlib import Path

from framemend.errors import InputError
from framemend.io.limits import reading

DELIMITERS = ",;\t| "

_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)", re.IGNORECASE)
_MAX_BYTES = 256 * 2**20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: Path) -> bytes:
    """The whole of a file that should be small."""
    with reading(path):
        if path.stat().st_size > _MAX_BYTES:
            raise InputError(
                f"{path} is larger than {_MAX_BYTES // 2**20} MB. Check the path, or cut the file."
            )
        return path.read_bytes()


def text_lines(data: bytes, name: object) -> list[str]:
    """Decode and split into trimmed lines.

    Only digits and English column names matter to us, so bytes of a legacy code page need no guess.
    """
    encoding = next((encoding for mark, encoding in _MARKS.items() if data.startswith(mark)), "utf-8")
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if encoding == "utf-8" and max(even, odd) > len(data[:4096]) // 4:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    text = data.decode(encoding, errors="replace").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{name} is not a text file. Save it as CSV or plain text.")
    text = unicodedata.normalize("NFKC", text).translate({0xFEFF: None, 0x200B: None, 0x2212: "-"})
    # A spreadsheet's error value must not pass for a comment, and a code fence is no content.
    text = _SPREADSHEET_ERROR.sub(r"\1", text)
    return ["" if line.startswith("```") else line.strip(" ") for line in text.splitlines()]


def split_cells(line: str, delimiter: str) -> list[str]:
    """The cells of one line of a table, unquoted, trimmed and in lower case."""
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [cell.strip().strip("'").lower() for cell in cells]
