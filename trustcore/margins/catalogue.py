"""The margins by name: choosing, fitting and storing one."""

import json
from collections.abc import Mapping

import numpy as np

from trustcore._types import Floats, Times
from trustcore.data.calendar import is_intraday
from trustcore.errors import InputError
from trustcore.margins.base import Margin
from trustcore.margins.garch import GarchMargin, fit_garch
from trustcore.margins.garch_likelihood import Form
from trustcore.margins.kernel_density import KernelMargin
from trustcore.margins.riskless import Riskless
from trustcore.margins.shared.fitting import fit_book
from trustcore.margins.shared.margin import LEVEL_MARGIN, RETURN_MARGIN, SharedMargin
from trustcore.margins.transforms import Identity, ShiftedLog, Uniform

_GARCH_FORMS = {
    "garch_t": Form(),
    "garch_skewt": Form(skewed=True),
    "gjr_t": Form(asymmetric=True),
    "gjr_skewt": Form(asymmetric=True, skewed=True),
    "damped_gjr_t": Form(asymmetric=True, damped=True),
    "damped_gjr_skewt": Form(asymmetric=True, skewed=True, damped=True),
    "intraday_garch": Form(intraday=True),
    "intraday_garch_overnight": Form(intraday=True, opening_tails=True),
    "ar_gjr_skewt": Form(asymmetric=True, skewed=True, intraday=True, autoregressive=True),
}
SHARED_MARGINS = (RETURN_MARGIN, LEVEL_MARGIN)
MARGIN_NAMES = (*SHARED_MARGINS, *_GARCH_FORMS, "ar_kde", "empirical", "none")
LEVEL_MARGINS = (
    "ar_kde",
    *(name for name, form in _GARCH_FORMS.items() if form.autoregressive),
    LEVEL_MARGIN,
)

FEWEST_ROWS = 10
_FORMAT = 1
_STORED_TYPES: dict[str, type[Margin]] = {
    "garch": GarchMargin,
    "shared": SharedMargin,
    "kernel": KernelMargin,
    "uniform": Uniform,
    "riskless": Riskless,
    "identity": Identity,
    "shifted_log": ShiftedLog,
}


def default_margin(kind: str, times: Times, timezone: str, shared: bool = True) -> str:
    """The margin for an asset of this kind that is sampled at `times`: the best, or the best that stands alone."""
    if kind == "uniforms":
        return "none"
    if shared:
        return LEVEL_MARGIN if kind == "levels" else RETURN_MARGIN
    if kind == "levels":
        return "ar_gjr_skewt"
    return "intraday_garch_overnight" if is_intraday(times) else "damped_gjr_t"


def estimate_margin(name: str, values: Floats, times: Times, timezone: str, spans_gaps: bool) -> Margin:
    """From `values` (n,), leaving the margin before the first row.

    `spans_gaps` says that a value is the change since the row before, however long ago, as a return computed from
    prices is.
    """
    values = np.ascontiguousarray(values, dtype=float)
    check_series(name, values, times)
    if name in SHARED_MARGINS:
        return fit_book([name], values[:, None], times, timezone, [spans_gaps])[0]
    if name in _GARCH_FORMS:
        return fit_garch(name, _GARCH_FORMS[name], values, times, timezone, spans_gaps)
    if name == "none":
        return Uniform()
    return KernelMargin.fit(name, values, autoregressive=name in LEVEL_MARGINS)


def fit_margin(
    name: str, values: Floats, times: Times, timezone: str, spans_gaps: bool = False
) -> tuple[Margin, Floats]:
    """The margin after the last row, and each row's one-step-ahead score. An autoregressive margin's first is NaN."""
    values = np.ascontiguousarray(values, dtype=float)
    return estimate_margin(name, values, times, timezone, spans_gaps).step(values, times)[:2]


def check_series(name: str, values: Floats, times: Times) -> None:
    if name not in MARGIN_NAMES:
        raise InputError(f"There is no margin called {name!r}. Choose from {', '.join(MARGIN_NAMES)}.")
    if not np.isfinite(values).all():
        raise InputError(f"The value at {times[np.argmin(np.isfinite(values))]} is not a finite number.")
    if name == "none":
        outside = np.flatnonzero((values <= 0) | (values >= 1))
        if outside.size:
            raise InputError(
                "The margin 'none' needs values strictly between 0 and 1, "
                f"but the one at {times[outside[0]]} is {values[outside[0]]:g}."
            )
    elif len(values) < FEWEST_ROWS:
        raise InputError(f"The {name} margin needs at least {FEWEST_ROWS} rows, and there are {len(values)}.")
    elif np.ptp(values) == 0:
        raise InputError(f"The series is constant, so the {name} margin cannot be fitted.")


def margin_to_arrays(margin: Margin) -> dict[str, np.ndarray]:
    stored_type = next(key for key, known in _STORED_TYPES.items() if type(margin) is known)
    text = json.dumps({"format": _FORMAT, "type": stored_type, "record": margin.to_record()})
    return {"json": np.frombuffer(text.encode(), dtype=np.uint8)}


def margin_from_arrays(arrays: Mapping[str, np.ndarray]) -> Margin:
    stored = json.loads(arrays["json"].tobytes())
    if stored["format"] > _FORMAT:
        raise InputError(
            f"This margin was stored in format {stored['format']} by a later release. Upgrade to open it."
        )
    return _STORED_TYPES[stored["type"]].from_record(stored["record"])


def warm_up() -> None:
    """Compile or load every kernel that margins use."""
    times = np.arange(40).astype("datetime64[D]").astype("datetime64[us]")
    for name in ("garch_t", RETURN_MARGIN):
        margin, _ = fit_margin(name, np.sin(np.arange(40.0)), times, "UTC")
        margin.paths(np.zeros((2, 2)), times[:2])
