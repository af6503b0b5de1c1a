"""Asset names on their way in and out."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable

from service.ingest.errors import quoted, unreadable

BLANKS = " \t\r\n\x00\x1a\xa0\u2007\u2009\u200b\u200e\u200f\u202f\u3000\ufeff"
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_WESTERN_WORD = re.compile(r"(?!.*[^\x00-\x7f]{3})(?=.*[A-Za-z])[\x00-\x7f\xc0-\xff]+|[£€®\u2013]")


def csv_header(names: Iterable[str]) -> str:
    """One CSV line, with its line end. A name that a spreadsheet would run gets a leading apostrophe."""
    line = io.StringIO()
    safe = ("'" + name if _FORMULA.match(name) else name for name in names)
    csv.writer(line, lineterminator="\n").writerow(safe)
    return line.getvalue()


def tidy(label: str) -> str:
    """A cell as a name: trimmed, on one line, and without the apostrophe of `csv_header`."""
    label = " ".join(unicodedata.normalize("NFC", label).strip(BLANKS).split())
    return label[1:] if label.startswith("'") and _FORMULA.match(label) else label


def check_name(name: str, max_length: int) -> None:
    if not name.strip():
        raise unreadable("An asset has an empty name.")
    if len(name) > max_length:
        raise unreadable(f"The asset name {quoted(name)} exceeds the limit of {max_length} characters.")
    if _CONTROL.search(name):
        raise unreadable(f"The asset name {quoted(name)} holds a control character.")


def looks_western(name: str) -> bool:
    """Whether a name decoded as Windows-1252 reads like one: other code pages give runs of accents."""
    return all(word.isascii() or _WESTERN_WORD.fullmatch(word) for word in re.split(r"[ ()]", name))
