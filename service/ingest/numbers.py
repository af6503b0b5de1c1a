"""Cells to floats: decimal marks, grouping, currency and percent signs, and marks of missing values."""

import re
import unicodedata
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from service.ingest.errors import IngestError, quoted, unreadable
from service.ingest.names import BLANKS
from service.ingest.options import ReadOptions
from service.ingest.quotes import fraction_hint
from service.ingest.table import Table, as_mask
from trustcore._types import Floats

MISSING = frozenset(
    [
        "",
        ".",
        "..",
        "...",
        "-",
        "--",
        "---",
        "\u2013",
        "—",
        "?",
        "na",
        "n/a",
        "n.a.",
        "n.a",
        "n/d",
        "nd",
        "nan",
        "-nan",
        "nat",
        "null",
        "nil",
        "none",
        "missing",
        "<na>",
        "\\n",
        "#n/a",
        "#na",
        "#n/a n/a",
        "#nv",
        "#n/d",
        "#div/0!",
        "#value!",
        "#num!",
        "#ref!",
        "#null!",
        "#name?",
        "$-",
        "k.a.",
    ]
)
_CURRENCY = (
    r"(?:US|AU|NZ|HK|CA|[ACRS])?\$|[€£¥₹₩₽₺₪]"
    r"|USD|EUR|GBP|JPY|CHF|AUD|CAD|CNY|HKD|INR|SEK|NOK|DKK|PLN|zł|kr\.?"
)
_LOOSE = re.compile(
    rf"[-+\u2212\u2013( ]*(?:{_CURRENCY})?[-+\u2212( ]*[.,]?\d[\d.,'\u2019 ]*(?:[eE][-+\u2212]?\d+)?"
    rf" ?(?:%|{_CURRENCY})?[-)% ]*|[-+]?(?i:inf|infinity|∞)"
)
_EXPONENT = r"(?:[eE][-+]?\d+)?"
# Groups of two before the last are Indian lakhs and crores.
_SPELLED = {
    "point": rf"^[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:,\d\d)*(?:[, ']\d{{3}})+)(?:\.\d*)?|\.\d+){_EXPONENT}$",
    "comma": rf"^[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[. ']\d{{3}})+)(?:,\d*)?|,\d+){_EXPONENT}$",
}
_EVIDENCE_ROWS = 2_000


def is_missing(cell: str) -> bool:
    return cell.strip(BLANKS).lower() in MISSING


def is_number(cell: str) -> bool:
    """Whether a cell is meant as a number, in any convention."""
    return len(cell) < 100 and bool(_LOOSE.fullmatch(unicodedata.normalize("NFKC", cell).strip(BLANKS)))


def not_finite(value: object, asset: str, where: str) -> IngestError:
    return unreadable(
        f"The value of {quoted(asset)} in {where} is {value}, which is not a finite number. "
        "Leave a missing cell empty or null."
    )


class NumberReader:
    """Reads the value columns of one table, and remembers what it met."""

    def __init__(self, table: Table, options: ReadOptions, numeric: list[int], continental: bool) -> None:
        """`continental` says that the file's other habits go with a decimal comma."""
        self.table = table
        self.numeric = numeric
        self.continental = continental
        self.declared = options.decimal
        marks = [*table.missing_marks, *(options.missing or "").split(",")]
        self.marks = pa.array(sorted(MISSING | {mark.strip().lower() for mark in marks}))
        self.sentinels = [float(mark) for mark in marks if re.fullmatch(r" *-?\d+(\.\d+)? *", mark)]
        self.decimal: str = options.decimal or "point"
        self.marks_met: Counter[str] = Counter()
        self._of_file: set[str] | None = None

    def read(self, index: int, name: str, fraction: bool) -> tuple[Floats, bool]:
        """A column's values, and whether they carry percent signs. `fraction` turns 1.5% into 0.015."""
        column = self.table.columns[index]
        percent = False
        parsed = column if pa.types.is_floating(column.type) else self._plain(column)
        if parsed is None:
            parsed, percent = self._spelled(column, name, fraction)
        values = parsed.to_numpy(zero_copy_only=False)
        if np.count_nonzero(np.isfinite(values)) + parsed.null_count < len(values):
            row = int(np.argmax(~np.isfinite(values) & as_mask(parsed.is_valid())))
            raise not_finite(values[row], name, self.table.where(row))
        for sentinel in self.sentinels:
            if count := int(np.count_nonzero(values == sentinel)):
                self.marks_met[f"{sentinel:g}"] += count
                values = np.where(values == sentinel, np.nan, values)
        return values, percent

    def _plain(self, column: pa.Array) -> pa.Array | None:
        """The quick way, for bare numbers whose first rows show that the point is a decimal one."""
        if self.declared == "comma":
            return None
        if self.declared is None and _conventions(column[:40]) != {"point"}:
            return None
        filled = pc.binary_length(column).cast(pa.bool_())
        try:
            parsed = (column if filled.false_count == 0 else pc.if_else(filled, column, None)).cast("float64")
        except pa.ArrowInvalid:
            return None
        return None if pc.is_nan(parsed).true_count else parsed

    def _spelled(self, column: pa.Array, name: str, fraction: bool) -> tuple[pa.Array, bool]:
        text, marks = self._bare(column)
        for entry in pc.value_counts(pc.utf8_lower(marks)).to_pylist():
            if entry["values"]:
                self.marks_met[entry["values"]] += entry["counts"]
        signed = pc.match_substring(text, "%")
        percent = signed.true_count > 0
        if percent:
            text = pc.replace_substring_regex(text, r" ?%$", "")
        mark = self.declared or self._decide(text, column, name)
        wrong = as_mask(pc.invert(pc.match_substring_regex(text, _SPELLED[mark])))
        if wrong.any():
            raise self._not_a_number(column, int(wrong.argmax()), name, mark)
        if percent:
            bare = as_mask(pc.and_not(pc.match_substring_regex(text, "[1-9]"), signed))
            if bare.any():
                raise unreadable(
                    f"{self._cell(column, int(bare.argmax()), name)} has no percent sign, unlike others in "
                    "its column, so its unit is unclear."
                )
        if mark == "comma":
            self.decimal = mark
        text = pc.replace_substring_regex(text, r"[, ']" if mark == "point" else r"[. ']", "")
        text = pc.replace_substring(text, ",", ".")
        if not (percent and fraction):
            return text.cast("float64"), percent
        if pc.match_substring(text, "e", ignore_case=True).true_count:
            return pc.divide(text.cast("float64"), 100.0), True
        # Moving the exponent gives the very float that the decimal spelling would; dividing may not.
        return pc.binary_join_element_wise(text, "e-2", "").cast("float64"), True

    def _bare(self, column: pa.Array) -> tuple[pa.Array, pa.Array]:
        """Cells without currency and with a leading sign, null where missing; and the missing marks."""
        text = pc.utf8_trim(column, BLANKS)
        if pc.string_is_ascii(text).false_count:
            # Full Unicode normalisation would turn a footnote's superscript into a digit.
            folding = {0xFF01 + offset: 0x21 + offset for offset in range(94)}
            folding |= {0x2212: 45, 0x2013: 45, 0x2019: 39} | dict.fromkeys(map(ord, BLANKS), 32)
            text = pa.array([cell.translate(folding) for cell in text.to_pylist()], pa.string())
        missing = pc.is_in(pc.utf8_lower(text), self.marks)
        marks, text = text.filter(missing), pc.if_else(missing, None, text)
        if pc.match_substring_regex(text, r"[^-\d.,]|.-$").true_count:
            for pattern, replacement in (
                (rf"^([-+(]?) ?(?:{_CURRENCY}) *", r"\1"),
                (rf" ?(?:{_CURRENCY})([-)]?)$", r"\1"),
                (r"^\( ?([\d.,][^()]*?) ?\)( ?%)?$", r"-\1\2"),
                (r"^([\d.,][^-]*)-$", r"-\1"),
                (r"^([-+]) ", r"\1"),
            ):
                text = pc.replace_substring_regex(text, pattern, replacement)
        return text, marks

    def _decide(self, text: pa.Array, column: pa.Array, name: str) -> str:
        """The decimal mark: from the column itself, else from its neighbours, else by asking."""
        own = _conventions(text)
        if len(own) == 1:
            return own.pop()
        if own:
            point, comma = (pc.match_substring_regex(text, rule).true_count for rule in _SPELLED.values())
            return "point" if point >= comma else "comma"
        open_cells = as_mask(pc.match_substring_regex(text, r"^[-+]?\d+[.,]\d{3}$"))
        if not open_cells.any():
            return "point"
        if self._of_file is None:
            others = (self.table.columns[index][:_EVIDENCE_ROWS] for index in self.numeric)
            texts = (self._bare(other)[0] for other in others if pa.types.is_string(other.type))
            self._of_file = set().union(*(_conventions(pc.utf8_rtrim(each, "% ")) for each in texts))
        if len(self._of_file) == 1:
            return next(iter(self._of_file))
        # A series that passes from 998 to 1.002 is grouped, whatever the separator suggests.
        crosses = all(
            pc.match_substring_regex(text, rule).true_count for rule in (r"^[5-9]\d\d$", r"^1\.\d{3}$")
        )
        if not (self._of_file or self.continental or crosses or pc.match_substring(text, ",").true_count):
            return "point"
        raise unreadable(
            f"{self._cell(column, int(open_cells.argmax()), name)} is ambiguous: its mark may be a decimal "
            "mark or a thousands separator. Add ?decimal=point or ?decimal=comma.",
            "decimal",
        )

    def _cell(self, column: pa.Array, row: int, name: str) -> str:
        return f"The value {quoted(column[row].as_py())} of {quoted(name)} in {self.table.where(row)}"

    def _not_a_number(self, column: pa.Array, row: int, name: str, mark: str) -> IngestError:
        cell = column[row].as_py().strip(BLANKS)
        if re.fullmatch(r"[-+]?(inf|infinity|∞|1\.#inf\d*)", cell, re.IGNORECASE):
            return not_finite(cell, name, self.table.where(row))
        if hint := fraction_hint(cell):
            return unreadable(f"{self._cell(column, row, name)} is not a number.{hint}", "fractions")
        if is_number(cell):
            return unreadable(f"{self._cell(column, row, name)} is not a number with a decimal {mark}.")
        return unreadable(
            f"{self._cell(column, row, name)} is not a number. If it marks a missing value, name it with ?missing=.",
            "missing",
        )


def _conventions(text: pa.Array) -> set[str]:
    """The decimal marks that some cell proves, by being a number under that mark alone."""
    point, comma = (as_mask(pc.match_substring_regex(text, rule)) for rule in _SPELLED.values())
    return {mark for mark, only in (("point", point & ~comma), ("comma", comma & ~point)) if only.any()}
