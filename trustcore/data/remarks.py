"""Warnings on the rows that were merged or left out on the way to bars."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from trustcore.data.codes import Code
from trustcore.data.grid import Grid
from trustcore.data.interval import Interval
from trustcore.data.notices import counted
from trustcore.data.panel import time_text
from trustcore.data.sheet import Remark

_NAMED = 10
_SENTENCES = {
    # Its remark holds the earlier length in place of a time.
    "interval_changed": "This fit's bars are {interval}, where the schedule's last fit had {length}, because the "
    "stream's rows have changed. To keep one bar length, declare the stream's interval.",
    "finer_rows": "Found {rows} finer than the stream's {base} bars{where} ({span}). "
    "They count only towards the bar that they are in. To model them, ask for their interval.",
    "coarser_rows": "Left out {rows} coarser than the stream's {base} bars{where} ({span}).",
    "restamped_rows": "Matched {rows} with another time stamp{where} ({span}) "
    "to the {base} bar of the same date or time, so that each bar has one value.",
    "conflicting_rows": "Found {rows} with another time stamp{where} ({span}) whose bar already has a different "
    "value. The row with the usual stamp is used, or else the latest. Delete the one that is wrong.",
    "unfinished_bar": "The newest {interval} bar is unfinished, so it is not used yet: it has {rows} ({span}).",
    "short_bars": "Used {bars} of {interval}{where} with far fewer rows than usual ({each}), "
    "from an early close or rows that are missing.",
    "future_rows": "Left out {rows} dated in the future ({span}). "
    "Check the date and the time zone, and delete what is wrong before its time comes.",
    "non_trading_rows": "Left out {rows}{where} ({span}) filled in or dated when the market was closed, "
    "such as a weekend or holiday.",
    "missing_sessions": "The exchange had {sessions} with no row{where}: {dates}.",
    "missing_bars": "Found {gaps} with no rows for days or bars on end{where} ({gap_spans}). A price's change across "
    "one counts as one bar's. Send the rows or, if the market was closed, give the stream a calendar.",
    "stale_values": "Left out {rows}{where} ({span}) in which every asset had zero returns for days on end. "
    "The feed looks stale.",
    "long_gap": "Found {gaps} with no rows{where} ({gap_spans}). "
    "No return is computed across a gap of more than 5 bars and 7 days.",
}


def _text(time: int) -> str:
    return time_text(np.datetime64(time, "us"))


def _listed(texts: list[str]) -> str:
    return ", ".join(texts[-_NAMED:]) + (f" and {len(texts) - _NAMED} earlier" if len(texts) > _NAMED else "")


def remark_warnings(remarks: Iterable[Remark], grid: Grid | None, where: str = "") -> list[str]:
    """One warning for each code."""
    assert grid is not None
    by_code: dict[str, list[Remark]] = defaultdict(list)
    for remark in remarks:
        by_code[remark.code].append(remark)
    warnings = []
    for code in (code for code in _SENTENCES if code in by_code):
        found = by_code[code]
        first, last = min(remark.first for remark in found), max(remark.last for remark in found)
        starts = [_text(remark.first) for remark in found]
        sentence = _SENTENCES[code].format(
            interval=grid.interval,
            base=grid.base,
            length=Interval.of_length(first),
            where=where and f" {where}",
            rows=counted(sum(remark.rows for remark in found), "row"),
            span=_text(first) if first == last else f"{_text(first)} to {_text(last)}",
            each=_listed(starts),
            dates=_listed([start[:10] for start in starts]),
            gap_spans=_listed(
                [f"{start} to {_text(gap.last)}" for start, gap in zip(starts, found, strict=True)]
            ),
            **{f"{noun}s": counted(len(found), noun) for noun in ("bar", "session", "gap")},
        )
        warnings.append(Code(code)(sentence))
    return warnings
