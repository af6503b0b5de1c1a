"""Choosing the rows and margins of a fit. Data that cannot be fitted are refused here, before any work."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from trustcore._types import Floats, Times
from trustcore.data.bars import to_bars
from trustcore.data.codes import Code
from trustcore.data.doubts import window_doubts
from trustcore.data.marks import settled_rows
from trustcore.data.notices import Tally, by_asset, counted, pending_warnings, zero_run_warnings
from trustcore.data.panel import Panel, time_text
from trustcore.data.ragged_notices import borrowing_warnings, hidden_dependence_warnings
from trustcore.data.remarks import remark_warnings
from trustcore.data.rows import Rows, joint_rows, modelled_rows
from trustcore.errors import InputError
from trustcore.forecast.membership import (
    cash_warnings,
    check_cells,
    left_out_warning,
    only,
    with_cash,
    with_enough,
)
from trustcore.forecast.spec import FitSpec
from trustcore.inference import minimum_rows
from trustcore.margins import LEVEL_MARGINS, MARGIN_NAMES, Identity, ShiftedLog, default_margin
from trustcore.margins.catalogue import SHARED_MARGINS
from trustcore.margins.riskless import RISKLESS
from trustcore.margins.shared.borrowing import is_pegged
from trustcore.margins.stepping import changing_assets, rows_for


@dataclass(frozen=True, eq=False)
class Window:
    """`panel` holds exactly the bars that are used, and starts and ends with a usable one."""

    panel: Panel
    modelled: Rows
    margins: dict[str, str]
    warnings: tuple[str, ...]

    @property
    def rows(self) -> int:
        """How many rows the dependence model is fitted to."""
        return int(self.modelled.joint.sum())


def prepare_window(panel: Panel, spec: FitSpec) -> Window:
    """The last `spec.window` modelled rows of `panel`, or as many as it has.

    A panel that is ragged already is a stored window, and keeps its last row.
    """
    if len(panel.assets) < (fewest := 1 if spec.model.type == "copula" and not spec.cv_folds else 2):
        raise InputError(
            f"This fit needs at least {counted(fewest, 'asset')}, and it has {len(panel.assets)}."
        )
    for asset in sorted(set(spec.margins) - set(panel.left_out)):
        panel.column(asset, "margins")
    is_window = panel.ragged
    panel = replace(to_bars(panel, spec.interval), ragged=spec.is_ragged(panel.kinds))
    if panel.ragged:
        return _ragged_window(panel if panel.usable.all() else panel.take(panel.usable), spec, is_window)
    complete = np.flatnonzero(panel.complete)
    changing = changing_assets(
        panel.kinds, list(_choose_margins(panel, spec, panel.times[complete]).values())
    )
    joint = np.flatnonzero(joint_rows(panel, changing)[0])[-spec.window :]
    _check_length(panel, spec, len(joint))
    first = complete[np.searchsorted(complete, joint[0]) - int(changing.any())]
    end = complete[-1] + 1

    used = panel.take(slice(first, end))
    since = None if len(joint) < spec.window else used.times[0]
    used = replace(used, remarks=panel.remarked(since, used.times[-1]))
    # Chosen from the window's own times, so that older rows change nothing.
    margins = _choose_margins(used, spec, used.times[used.complete])
    rows = rows_for(used, list(margins.values()))
    _checked_changes(used, rows, margins, spec)

    warnings = _data_warnings(used, rows)
    if first and len(joint) < spec.window:
        warnings.append(
            Code.MISSING_CELLS(
                f"Left out {counted(int(first), 'row')} before {time_text(used.times[0])} for missing cells "
                f"({_missing(panel.take(slice(first)))})."
            )
        )
    warnings += pending_warnings(panel.take(slice(end, None)), used.times[-1], "The window ends at")
    warnings += remark_warnings(panel.remarked(used.times[-1], None), used.grid, "after the fit's window")
    return Window(used, rows, margins, tuple(warnings))


def _ragged_window(panel: Panel, spec: FitSpec, is_settled: bool) -> Window:
    """Rows that a late value may yet complete come after it, and forecasts step through them."""
    settled = panel if is_settled else panel.take(slice(settled_rows(panel)))
    changing = changing_assets(panel.kinds, list(_choose_margins(panel, spec, settled.times).values()))
    # A bad value is refused only if it is in the window.
    outline = replace(settled, values=np.where(np.isnan(settled.values), np.nan, 0.5))
    joint = np.flatnonzero(modelled_rows(outline, changing).joint)[-spec.window :]
    _check_length(panel, spec, len(joint))
    used = settled.take(slice(joint[0] - int(changing.any()), None))
    since = None if len(joint) < spec.window else used.times[0]
    used = replace(used, remarks=panel.remarked(since, used.times[-1]))
    margins = _choose_margins(used, spec, used.times)
    rows = rows_for(used, list(margins.values()))
    if not (kept := with_enough(used, rows, margins)).all():
        if not kept.any():
            raise InputError(f"Too few rows: no asset has enough values. Missing cells: {_missing(used)}.")
        return _ragged_window(only(panel, kept), spec, is_settled)

    margins = with_cash(rows, margins, spec.margins)
    rows = rows_for(used, list(margins.values()))
    cash = [asset for asset, name in margins.items() if name == RISKLESS]
    if len(cash) == len(margins):
        raise InputError(f"Every asset is constant ({', '.join(cash)}), so there is no risk to model.")
    changes = _checked_changes(used, rows, margins, spec)
    warnings = (
        _data_warnings(used, rows, cash) + cash_warnings(margins) + hidden_dependence_warnings(used, changes)
    )
    warnings += [left_out_warning(used.left_out)] if used.left_out else []
    counts = (~np.isnan(rows.aligned_only(rows.values))).sum(axis=0)
    warnings += borrowing_warnings(used, counts, int(rows.joint.sum()))
    warnings += remark_warnings(panel.remarked(used.times[-1], None), used.grid, "after the fit's window")
    return Window(used, rows, margins, tuple(warnings))


def _data_warnings(used: Panel, rows: Rows, cash: Sequence[str] = ()) -> list[str]:
    warnings = window_doubts(used) + remark_warnings(used.remarks, used.grid, "in the window")
    return warnings + Tally.of(used, rows).warnings("in the window") + zero_run_warnings(used, rows, cash)


def _missing(panel: Panel) -> str:
    counts = zip(panel.assets, np.isnan(panel.values).sum(axis=0), strict=True)
    return by_asset({asset: count for asset, count in counts if count})


def _suitable_margins(kind: str) -> tuple[str, ...]:
    if kind == "uniforms":
        return ("none",)
    if kind == "levels":
        return (*LEVEL_MARGINS, "empirical")
    return tuple(name for name in MARGIN_NAMES if name not in (*LEVEL_MARGINS, "none"))


def _choose_margins(panel: Panel, spec: FitSpec, times: Times) -> dict[str, str]:
    if spec.model.type == "distribution":
        if "uniforms" in panel.kinds:
            raise InputError(
                f"Asset {panel.assets[panel.kinds.index('uniforms')]!r} holds uniforms, which only a copula "
                "can model. Set model.type to copula."
            )
        return dict.fromkeys(panel.assets, Identity.name if spec.model.log_shift is None else ShiftedLog.name)
    choice = spec.model.margins or "shared"
    defaults = {
        kind: choice
        if choice in _suitable_margins(kind)
        else default_margin(kind, times, panel.timezone, choice == "shared")
        for kind in set(panel.kinds)
    }
    margins = {}
    for asset, kind in zip(panel.assets, panel.kinds, strict=True):
        margins[asset] = spec.margins.get(asset, defaults[kind])
        if margins[asset] not in _suitable_margins(kind):
            raise InputError(
                f"The margin {margins[asset]} does not suit asset {asset!r}, whose kind is {kind}. "
                f"Choose from {', '.join(_suitable_margins(kind))}."
            )
    return margins


def _check_length(panel: Panel, spec: FitSpec, rows: int) -> None:
    needed = minimum_rows(len(panel.assets), spec.is_approximate(panel.kinds))
    if rows < needed:
        cause = f"there are {rows}"
        if rows == spec.window:
            cause = f"window is {rows}"
        elif not panel.ragged and (missing := _missing(panel)):
            cause += f" once rows with missing cells ({missing}) are left out"
        raise InputError(
            f"Too few rows: a fit of {len(panel.assets)} assets needs at least {needed}, and {cause}."
            + "".join(f" {warning}" for warning in remark_warnings(panel.remarks, panel.grid))
        )
    if spec.cv_folds and (spec.cv_folds > rows or rows * (spec.cv_folds - 1) // spec.cv_folds < needed):
        raise InputError(f"Too few rows for cv_folds = {spec.cv_folds}: there are {rows}.")


def _checked_changes(panel: Panel, rows: Rows, margins: dict[str, str], spec: FitSpec) -> Floats:
    """The joint rows' returns and changes of level."""
    sample = rows.for_dependence(rows.values)
    for column, (asset, margin) in enumerate(margins.items()):
        values, times, seen = rows.series(column)
        if margin in LEVEL_MARGINS:
            # Two wandering levels can look collinear when their moves are not.
            moves = np.full(len(seen), np.nan)
            moves[seen] = np.diff(values, prepend=np.nan)
            sample[:, column] = np.where(np.isnan(sample[:, column]), np.nan, moves[rows.joint])
        if np.ptp(sample[:, column]) < 1e-9 * abs(sample[0, column]):
            # Steady growth gives returns that differ only by rounding.
            sample[:, column] = sample[0, column]
        if spec.model.log_shift is not None and values.min() <= -spec.model.log_shift:
            raise InputError(
                f"Asset {asset!r} is {values.min():g} at {time_text(times[values.argmin()])}, which has no logarithm "
                f"after a shift of {spec.model.log_shift:g}. Set model.log_shift above {-values.min():g}."
            )
        if panel.ragged and (
            margin == RISKLESS or (margin in SHARED_MARGINS and is_pegged(sample[:, column]))
        ):
            sample[:, column] = np.nan
    check_cells(sample, panel.assets, spec.is_approximate(panel.kinds))
    return sample
