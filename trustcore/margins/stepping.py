"""Taking a book's margins through rows. Those that share their news move together, and the rest one by one."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import compress

import numpy as np

from trustcore._types import Floats, Times
from trustcore.data.marks import Marks
from trustcore.data.panel import Panel
from trustcore.data.rows import Rows, modelled_rows
from trustcore.errors import InputError
from trustcore.margins.base import Margin, Predictive
from trustcore.margins.catalogue import LEVEL_MARGINS, SHARED_MARGINS, check_series, estimate_margin
from trustcore.margins.lagging import Lagging
from trustcore.margins.location_scale import LocationScale
from trustcore.margins.riskless import RISKLESS, Riskless
from trustcore.margins.shared.fitting import fit_book
from trustcore.margins.shared.margin import (
    RETURN_MARGIN,
    SharedMargin,
    book_anniversary_factors,
    book_forecasts,
    book_paths,
    book_scales,
    step_book,
)
from trustcore.margins.shared.varied_paths import varied_paths

# An anniversary that multiplies the variance by less than this is more often chance than an asset's own news.
_SLIGHT_RISE = 1.1


def changing_assets(kinds: Sequence[str], margins: Sequence[str]) -> np.ndarray:
    """Which assets are modelled through their change since the row before."""
    return np.array(
        [kind == "prices" or name in LEVEL_MARGINS for kind, name in zip(kinds, margins, strict=True)]
    )


def rows_for(panel: Panel, margins: Sequence[str], marks: Marks | None = None) -> Rows:
    """The panel as the named margins see it."""
    return modelled_rows(panel, changing_assets(panel.kinds, margins), marks)


@contextmanager
def blaming(asset: str) -> Iterator[None]:
    """Margins do not know their asset's name, so it is added to their errors here."""
    try:
        yield
    except InputError as error:
        raise InputError(f"Asset {asset!r}: {error}") from None


def one_row(margin: Margin) -> Margin:
    return margin.inner if isinstance(margin, Lagging) else margin


def _caught_up(margins: Sequence[Margin], paths: dict[int, Floats], times: Times) -> dict[int, Floats]:
    lagging = {column: own for column in paths if isinstance(own := margins[column], Lagging)}
    return paths | {column: own.caught_up(paths[column], times[0]) for column, own in lagging.items()}


def _book_rows(rows: Rows, columns: list[int]) -> tuple[Floats, Times, Floats | None]:
    return rows.values[:, columns], rows.times, None if rows.spans is None else rows.spans[:, columns]


def _own_series(rows: Rows, column: int, name: str) -> tuple[Floats, Times, np.ndarray]:
    """For a margin that stands alone, and so takes every return for one row's."""
    values, times, seen = rows.series(column)
    if name not in LEVEL_MARGINS:
        values = rows.per_row(column, 1.0 if name == RISKLESS else 0.5)
    return values, times, seen


def _sharing(margins: Sequence[Margin]) -> tuple[list[int], list[SharedMargin]]:
    shared = {
        column: margin
        for column, margin in enumerate(map(one_row, margins))
        if isinstance(margin, SharedMargin)
    }
    return list(shared), list(shared.values())


def fit_named_margins(names: Sequence[str], panel: Panel, rows: Rows) -> list[Margin]:
    """Estimates from the panel's `rows`, before the first of them."""
    margins: dict[int, Margin] = {}
    spans_gaps = [kind == "prices" for kind in panel.kinds]
    for column, name in enumerate(names):
        values, times, _ = _own_series(rows, column, name)
        with blaming(panel.assets[column]):
            if name == RISKLESS:
                margins[column] = Riskless(float(np.median(values)))
            elif name in SHARED_MARGINS:
                if not (panel.ragged and name == RETURN_MARGIN):  # which borrows what it lacks
                    check_series(name, values, times)
            else:
                margins[column] = estimate_margin(name, values, times, panel.timezone, spans_gaps[column])
    if shared := [column for column in range(len(names)) if column not in margins]:
        own_names, own_spans = [names[at] for at in shared], [spans_gaps[at] for at in shared]
        values, times, spans = _book_rows(rows, shared)
        book = fit_book(own_names, values, times, panel.timezone, own_spans, spans)
        margins |= zip(shared, book, strict=True)
    return [margins[column] for column in range(len(names))]


def step_margins(
    margins: Sequence[Margin], rows: Rows, assets: Sequence[str]
) -> tuple[tuple[Margin, ...], Floats, Floats]:
    """The margins after `rows`, and the one-step scores and log densities (n, d); NaN where skipped."""
    scores, log_densities = np.full((2, *rows.values.shape), np.nan)
    moved: dict[int, Margin] = {}
    columns, book = _sharing(margins)
    if book:
        book, scores[:, columns], log_densities[:, columns] = step_book(book, *_book_rows(rows, columns))
        moved |= zip(columns, book, strict=True)
    for column, margin in enumerate(margins):
        if column not in moved:
            values, times, seen = _own_series(rows, column, margin.name)
            with blaming(assets[column]):
                moved[column], scores[seen, column], log_densities[seen, column] = margin.step(values, times)
    return tuple(moved[column] for column in range(len(margins))), scores, log_densities


def resting_scales(margins: Sequence[Margin], rows: Rows) -> Floats:
    """For `lapsed`, the scale (n, d) of each missing cell. Only a shared margin's moves while it has no values."""
    scales, (columns, book) = np.ones(rows.values.shape), _sharing(margins)
    if book:
        scales[:, columns] = book_scales(book, *_book_rows(rows, columns))
    return scales


def lapsed(margin: Margin, times: Times, scales: Floats, target_time: np.datetime64) -> tuple[Margin, Floats]:
    """The margin after rows that it has missed, and their sizes relative to its forecast of one more row."""
    if not isinstance(margin, SharedMargin):
        return margin, scales
    margin, factors = margin.lapsed(times)
    forecast = margin.predict(target_time)
    assert isinstance(forecast, LocationScale)
    return margin, scales * factors / forecast.scale


def anniversary_factor(margin: Margin, target_time: np.datetime64) -> float:
    own = one_row(margin)
    return own.anniversary_factor(target_time) if isinstance(own, SharedMargin) else 1.0


def _own_news(factors: Floats) -> Floats:
    return np.maximum(factors**2 / _SLIGHT_RISE - 1, 0.0)


def own_news_at(margins: Sequence[Margin], target_time: np.datetime64) -> Floats:
    """The variance (d,) that an anniversary adds to each asset and to no other, over its usual variance."""
    return _own_news(np.array([anniversary_factor(margin, target_time) for margin in margins]))


def own_news_over(margins: Sequence[Margin], rows: Rows) -> Floats:
    """As `own_news_at`, for each joint row (n, d), from the rows before it."""
    factors, (columns, book) = np.ones(rows.values.shape), _sharing(margins)
    if book:
        factors[:, columns] = book_anniversary_factors(book, *_book_rows(rows, columns))
    return _own_news(factors[rows.joint])


def joint_forecasts(margins: Sequence[Margin], rows: Rows, assets: Sequence[str]) -> list[list[Predictive]]:
    """By asset, the forecast of each joint row, made before any margin had seen that row."""
    columns, book = _sharing(margins)
    found = dict(zip(columns, book_forecasts(book, *_book_rows(rows, columns)), strict=True)) if book else {}
    for column, margin in enumerate(margins):
        values, times, seen = rows.series(column)
        if column not in found:
            found[column] = []
            with blaming(assets[column]):
                for row in range(len(times)):
                    found[column].append(margin.predict(times[row]))
                    margin = margin.step(values[row : row + 1], times[row : row + 1])[0]
        found[column] = list(compress(found[column], rows.joint[seen]))
    return [found[column] for column in range(len(margins))]


def margin_paths(margins: Sequence[Margin], scores: Floats, times: Times, column: int) -> dict[int, Floats]:
    """Values (paths, steps) from scores (paths, steps, d): of this column, and of any that move together with it."""
    columns, book = _sharing(margins)
    if column not in columns:
        found = {column: one_row(margins[column]).paths(np.ascontiguousarray(scores[:, :, column]), times)}
    else:
        values = np.moveaxis(book_paths(book, scores[:, :, columns], times), -1, 0)
        found = dict(zip(columns, values, strict=True))
    return _caught_up(margins, found, times)


def variant_paths(
    margins: Sequence[Margin], scores: Floats, times: Times, wanted: Sequence[int], one_mean: bool = False
) -> dict[int, Floats]:
    """Values (variants, paths, steps) of those `wanted` columns whose margins know their own uncertainty."""
    columns, book = _sharing(margins)
    if len(times) == 1:
        # Within one row no asset's shock reaches another.
        kept = np.isin(columns, wanted)
        columns, book = list(compress(columns, kept)), list(compress(book, kept))
    if not set(columns) & set(wanted):
        return {}
    values = np.moveaxis(varied_paths(book, scores[:, :, columns], times, one_mean), -1, 0)
    found = {column: own for column, own in zip(columns, values, strict=True) if column in wanted}
    return _caught_up(margins, found, times)
