"""Every warning's code and severity. `Code.LONG_GAP("...")` makes a warning, which is still a string.

To add a code, add a line to `Code` and to the table in `docs/feeds.md`. A code's name and meaning are stable,
and its sentence is not.
"""

import re
from collections.abc import Iterable, Mapping
from enum import Enum
from typing import Any, Literal, Self

from trustcore.data.uncoded import code_of_text

Severity = Literal["routine", "caution", "grave"]


class Code(Enum):
    """Routine needs no action, caution deserves a look, and grave means that the numbers may be far out."""

    # Reading a file
    FILE_ASSUMPTION = "file_assumption", "caution"
    FILE_PART_UNREAD = "file_part_unread", "caution"
    FILE_CUT_SHORT = "file_cut_short", "caution"
    MISSING_MARKER = "missing_marker", "caution"
    POOR_OVERLAP = "poor_overlap", "caution"
    POSSIBLE_SPLIT = "possible_split", "caution"
    UNMATCHED_KINDS = "unmatched_kinds", "caution"

    # What the values are
    DOUBTFUL_KIND = "doubtful_kind", "grave"
    DOUBTFUL_UNIT = "doubtful_unit", "grave"
    SMALL_RETURNS = "small_returns", "caution"
    STALE_VALUES = "stale_values", "caution"
    RISKLESS_ASSET = "riskless_asset", "caution"
    PEGGED_ASSET = "pegged_asset", "caution"
    SURPRISING_VALUE = "surprising_value", "caution"
    CLIPPED_UNIFORMS = "clipped_uniforms", "routine"
    EXTREME_VALUES = "extreme_values", "caution"

    # Which rows count
    MISSING_CELLS = "missing_cells", "routine"
    INCOMPLETE_NEWEST_ROWS = "incomplete_newest_rows", "caution"
    LAGGING_ASSETS = "lagging_assets", "caution"
    SHORT_HISTORY = "short_history", "caution"
    ASSETS_LEFT_OUT = "assets_left_out", "caution"
    CLOSES_APART = "closes_apart", "caution"
    LONG_GAP = "long_gap", "caution"
    FINER_ROWS = "finer_rows", "caution"
    COARSER_ROWS = "coarser_rows", "caution"
    RESTAMPED_ROWS = "restamped_rows", "routine"
    CONFLICTING_ROWS = "conflicting_rows", "caution"
    UNFINISHED_BAR = "unfinished_bar", "routine"
    SHORT_BARS = "short_bars", "routine"
    FUTURE_ROWS = "future_rows", "caution"
    NON_TRADING_ROWS = "non_trading_rows", "routine"
    MISSING_BARS = "missing_bars", "caution"
    MISSING_SESSIONS = "missing_sessions", "caution"

    # The stream and the schedule
    HISTORY_CHANGED = "history_changed", "grave"
    ROWS_REVISED = "rows_revised", "caution"
    EARLIER_ROWS = "earlier_rows", "caution"
    INTERVAL_CHANGED = "interval_changed", "grave"
    FEED_LATE = "feed_late", "caution"
    FEED_STOPPED = "feed_stopped", "grave"
    STREAM_DELETED = "stream_deleted", "grave"
    REFIT_FAILED = "refit_failed", "caution"

    # The fit
    NOT_CONVERGED = "not_converged", "grave"
    MARGIN_NOT_CONVERGED = "margin_not_converged", "grave"
    HEAVY_TAILS = "heavy_tails", "caution"
    NO_DAILY_PATTERN = "no_daily_pattern", "routine"
    ROUGH_CRITERIA = "rough_criteria", "routine"

    # The question
    LOOK_AHEAD = "look_ahead", "caution"
    ZERO_DENSITY = "zero_density", "routine"
    CONDITION_CERTAIN = "condition_certain", "grave"
    CONDITION_LIKE_PRICE = "condition_like_price", "grave"
    CONDITION_REMOTE = "condition_remote", "caution"
    FEW_EFFECTIVE_DRAWS = "few_effective_draws", "caution"
    CAPPED_LOSS = "capped_loss", "routine"
    FEW_TAIL_SCENARIOS = "few_tail_scenarios", "caution"
    ROUGH_INTERVALS = "rough_intervals", "routine"
    ANNIVERSARY = "anniversary", "routine"
    SHORT_WINDOW = "short_window", "caution"
    HEDGE_UNPROVEN = "hedge_unproven", "caution"
    LIMIT_EXCEEDED = "limit_exceeded", "caution"
    TOO_MANY_BREACHES = "too_many_breaches", "grave"
    RECORD_INCOMPLETE = "record_incomplete", "caution"

    # Backtests
    WINDOW_WARNINGS = "window_warnings", "caution"
    FEW_BREACHES = "few_breaches", "routine"

    OTHER = "other", "caution"

    severity: Severity

    def __new__(cls, name: str, severity: Severity = "caution") -> Self:
        code = object.__new__(cls)
        code._value_, code.severity = name, severity
        return code

    def __call__(self, text: str) -> str:
        return Notice(text, self)


_ABOUT_ROWS = {
    Code.MISSING_CELLS,
    Code.CLIPPED_UNIFORMS,
    Code.LONG_GAP,
    Code.FINER_ROWS,
    Code.COARSER_ROWS,
    Code.RESTAMPED_ROWS,
    Code.CONFLICTING_ROWS,
    Code.SHORT_BARS,
    Code.FUTURE_ROWS,
    Code.NON_TRADING_ROWS,
    Code.MISSING_BARS,
    Code.MISSING_SESSIONS,
}


class Notice(str):
    """A warning's sentence, with its code. Formatting or JSON gives plain text: see `prefixed` and `details`."""

    code: Code

    def __new__(cls, text: str, code: Code = Code.OTHER) -> Self:
        notice = super().__new__(cls, text)
        notice.code = code
        return notice

    @property
    def severity(self) -> Severity:
        return self.code.severity


def coded(warning: str | Mapping[str, Any]) -> Notice:
    """From a notice, from one of `details`, or from a sentence that was stored without a code."""
    if isinstance(warning, Notice):
        return warning
    if isinstance(warning, str):
        return Notice(warning, Code(code_of_text(warning)))
    return Notice(warning["message"], Code.__members__.get(warning["code"].upper(), Code.OTHER))


def prefixed(prefix: str, warning: str) -> str:
    return coded(warning).code(prefix + warning)


def said_once(warnings: Iterable[str]) -> tuple[str, ...]:
    """Without repeats, and with all that is said of one kind of row, or of one stale asset, in one warning."""
    said: dict[object, str] = {}
    for notice in map(coded, warnings):
        subject: object = str(notice)
        if notice.code in _ABOUT_ROWS:
            subject = notice.code
        elif notice.code is Code.STALE_VALUES and (asset := re.match(r"""Asset ('.*?'|".*?")[ :]""", notice)):
            subject = (notice.code, asset[1])
        before = said.get(subject, "")
        if notice not in before:
            said[subject] = notice if before in notice else notice.code(f"{before} {notice}")
    return tuple(said.values())


def lasting(warnings: Iterable[str]) -> tuple[str, ...]:
    """Without those on the newest rows, which later rows outdate."""
    passing = (Code.INCOMPLETE_NEWEST_ROWS, Code.UNFINISHED_BAR)
    return tuple(warning for warning in warnings if coded(warning).code not in passing)


def details(warnings: Iterable[str]) -> list[dict[str, str]]:
    """The form in which warnings are stored and served. `restored` reads it."""
    return [
        {"code": notice.code.value, "severity": notice.severity, "message": str(notice)}
        for notice in map(coded, warnings)
    ]


def detailed(answer: dict[str, Any]) -> dict[str, Any]:
    """The answer with `warning_details` beside its `warnings`, if it has those."""
    return answer | {"warning_details": details(answer["warnings"])} if "warnings" in answer else answer


def restored(stored: Iterable[str | Mapping[str, Any]]) -> list[str]:
    return [coded(warning) for warning in stored]
