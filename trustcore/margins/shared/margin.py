"""One asset of a book whose margins share their news, and moving such assets through rows and paths together."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from trustcore._types import Floats, Times
from trustcore.data.codes import details, restored
from trustcore.kernels import shared_volatility as columns
from trustcore.kernels.garch import LONGEST_LIVE_RUN
from trustcore.margins.base import Margin, Predictive
from trustcore.margins.location_scale import LocationScale
from trustcore.margins.shared.anniversaries import Jumps, read_jumps
from trustcore.margins.shared.clock import Clock
from trustcore.margins.shared.prior import NAMES, first_state, kernel_parameters, readable
from trustcore.margins.shared.variants import Variants
from trustcore.margins.two_piece_t import TwoPieceT

RETURN_MARGIN, LEVEL_MARGIN = "shared_t", "shared_ar_t"


@dataclass(frozen=True)
class Units:
    """The kernel sees moves over `move`. A level's distance from `centre`, over `spread`, moves its mean and scale."""

    move: float
    centre: float = 0.0
    spread: float | None = None  # None for a return


@dataclass(frozen=True)
class Reader:
    """Turns an asset's values into the kernel's cells, and remembers what the next row needs of them."""

    units: Units
    clock: Clock
    previous: float = math.nan
    still_rows: int = 0
    pegged: bool = False  # it seldom moves, and only its moves are modelled
    jumps: Jumps = field(default_factory=Jumps)

    def foresee(self, times: Times) -> Floats:
        """The cells (n, INPUTS) of rows that have not happened, as far as their times and the last value tell."""
        cells = self.clock.read(times)[1]
        cells[:, columns.LAGGED], cells[:, columns.HEIGHT] = self.heights(self.previous)
        if self.clock.daily:
            cells[:, columns.ANNIVERSARY] = self.jumps.due(self.clock.days(times))
        return cells

    def heights(self, previous: Any) -> tuple[Any, Any]:
        """A level's standardised distance from its centre, and a bounded form of that."""
        if self.units.spread is None:
            return 0.0, 0.0
        lagged = (previous - self.units.centre) / self.units.spread
        return lagged, lagged / np.hypot(1.0, lagged / 2)

    def read(self, values: Floats, times: Times, spans: Floats | None = None) -> tuple[Self, Floats]:
        """The reader after these rows, and their cells (n, INPUTS). The first level of all has NaN for its move."""
        clock, cells = self.clock.read(times)
        if not len(values):
            return self, cells
        if spans is not None:
            across = spans > 1
            cells[across, columns.LOG_FACTOR], cells[across, columns.GAP] = np.log(spans[across]), 0.0
        before = np.append(self.previous, values[:-1])
        moves = values if self.units.spread is None else values - before
        cells[:, columns.LAGGED], cells[:, columns.HEIGHT] = self.heights(before)
        rows = np.arange(len(values))
        runs = rows - np.maximum.accumulate(np.where(moves == 0, -1 - self.still_rows, rows))
        with np.errstate(over="ignore"):
            cells[:, columns.VALUE] = moves / self.units.move
        cells[:, columns.LIVE] = (runs <= (0 if self.pegged else LONGEST_LIVE_RUN)) & ~np.isnan(moves)
        return replace(self, clock=clock, previous=float(values[-1]), still_rows=int(runs[-1])), cells


@dataclass(frozen=True)
class Estimates:
    coordinates: dict[str, float]  # see `prior`
    weight: float  # in the market portfolio
    loading: float  # on it
    offsets: str = ""  # see `Variants`

    def completed(self) -> Self:
        """With no effect of anniversaries, if these were stored without one."""
        if "anniversary_size" in self.coordinates:
            return self
        offsets = Variants.with_zero(self.offsets, NAMES.index("anniversary_size"))
        return replace(self, coordinates=self.coordinates | {"anniversary_size": 0.0}, offsets=offsets)

    @cached_property
    def variants(self) -> Variants:
        coordinates = np.array([self.coordinates[name] for name in NAMES])
        return Variants.decode(coordinates, np.array([self.weight, self.loading]), self.offsets)

    @cached_property
    def arrays(self) -> tuple[Floats, Floats]:
        """The kernel's parameters and first state."""
        coordinates = np.array([[self.coordinates[name] for name in NAMES]])
        market = np.array([[self.weight, self.loading]])
        return kernel_parameters(coordinates, market)[0], first_state(coordinates)[0]

    @cached_property
    def innovations(self) -> list[TwoPieceT]:
        """Of ordinary bars, then of opening ones."""
        return list(map(TwoPieceT, self.arrays[0][columns.SHAPES : columns.PERSISTENCES].reshape(2, -1)))

    def by_bar(self, method: str, points: Floats, opening: Floats) -> Floats:
        """A method of the innovations, at points (..., n) of bars that are `opening` (n,) or not."""
        found = getattr(self.innovations[0], method)(points)
        if opening.any():
            found[..., opening > 0] = getattr(self.innovations[1], method)(points[..., opening > 0])
        return found


class SharedMargin(Margin):
    """Its own `step` and `paths` see no other asset: `step_book` and `book_paths` move a book's together."""

    def __init__(
        self, estimates: Estimates, reader: Reader, state: Floats, warnings: Sequence[str] = ()
    ) -> None:
        self.estimates, self.reader, self.state, self.warnings = estimates, reader, state, tuple(warnings)
        self.name = RETURN_MARGIN if reader.units.spread is None else LEVEL_MARGIN

    @property
    def parameters(self) -> dict[str, Any]:
        units, clock = self.reader.units, self.reader.clock
        found: dict[str, Any] = readable(self.estimates.coordinates)
        mean, slope = found.pop("mean") * units.move, found.pop("slope") * units.move
        found |= {"unit": units.move, "market_loading": self.estimates.loading}
        if units.spread is None:
            found["mu"] = mean
        else:
            found |= {
                "intercept": mean - slope * units.centre / units.spread,
                "phi": 1 + slope / units.spread,
            }
        if clock.calendar is not None:
            opening_factor = clock.opening_factor * math.exp(found["opening_size"])
            found |= {"diurnal": list(clock.diurnal), "opening_factor": opening_factor}
        return found

    def predict(self, target_time: np.datetime64) -> Predictive:
        cells = self.reader.foresee(np.array([target_time], dtype="datetime64[us]"))
        return _forecast(self, self.reader.previous, cells[0], _filter([self], cells[:, None])[1][0, 0])

    def anniversary_factor(self, target_time: np.datetime64) -> float:
        """How many times wider the forecast is for the jumps that came on this day of earlier quarters."""
        clock, times = self.reader.clock, np.array([target_time], dtype="datetime64[us]")
        due = self.reader.jumps.due(clock.days(times))[0] if clock.daily else 0.0
        return math.exp(0.5 * due * self.estimates.coordinates["anniversary_size"])

    def step(self, values: Floats, times: Times) -> tuple["SharedMargin", Floats, Floats]:
        (margin,), scores, log_densities = step_book([self], np.asarray(values, dtype=float)[:, None], times)
        return margin, scores[:, 0], log_densities[:, 0]

    def paths(self, scores: Floats, target_times: Times) -> Floats:
        return book_paths([self], scores[:, :, None], target_times)[:, :, 0]

    def lapsed(self, times: Times) -> tuple["SharedMargin", Floats]:
        """With its clock past rows that it has missed, and what their times did to their scales."""
        reader = replace(self.reader, clock=self.reader.clock.read(times)[0])
        cells, sizes = self.reader.foresee(times), self.estimates.arrays[0][columns.SIZES : columns.SHAPES]
        factors = np.exp(0.5 * (cells[:, columns.LOG_FACTOR] + cells[:, columns.OPENING :] @ sizes))
        return SharedMargin(self.estimates, reader, self.state, self.warnings), factors

    def rewound(self) -> Self:
        reader = Reader(self.reader.units, self.reader.clock.rewound(), pegged=self.reader.pegged)
        return type(self)(self.estimates, reader, self.estimates.arrays[1], self.warnings)

    def to_record(self) -> dict[str, Any]:
        reader = self.reader
        parts = {"clock": reader.clock.to_record(), "jumps": reader.jumps.to_record()}
        return {
            "estimates": asdict(self.estimates),
            "reader": vars(reader) | parts | {"units": asdict(reader.units)},
            "state": self.state.tolist(),
            "warnings": details(self.warnings),
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        stored = record["reader"]
        reader = replace(
            Reader(**stored), units=Units(**stored["units"]), clock=Clock.from_record(stored["clock"])
        )
        if "jumps" in stored:
            reader = replace(reader, jumps=Jumps.from_record(stored["jumps"]))
        estimates = Estimates(**record["estimates"]).completed()
        return cls(estimates, reader, np.array(record["state"]), restored(record["warnings"]))


def read_book(
    readers: Sequence[Reader], values: Floats, times: Times, spans: Floats | None = None
) -> tuple[list[Reader], Floats]:
    """The readers after `values` (n, d), which are NaN where missing, and the cells (n, d, INPUTS).

    `spans` (n, d) say how many rows each value covers. A missing one whose span is zero still moves the clock.
    """
    cells, moved = np.zeros((*values.shape, columns.INPUTS)), []
    for column, reader in enumerate(readers):
        missing = np.isnan(values[:, column])
        timed = ~missing if spans is None else ~missing | (spans[:, column] == 0)
        own = None if spans is None else spans[timed, column]
        after, cells[timed, column] = reader.read(values[timed, column], times[timed], own)
        cells[missing, column] = 0.0
        cells[missing, column, columns.VALUE] = np.nan
        moved.append(after)
    if daily := [column for column, reader in enumerate(readers) if reader.clock.daily]:
        value, live, log_factor = (
            cells[:, daily, at] for at in (columns.VALUE, columns.LIVE, columns.LOG_FACTOR)
        )
        moves = np.where(live > 0, value * np.exp(-0.5 * log_factor), np.nan)
        book, cells[:, daily, columns.ANNIVERSARY] = read_jumps(
            [readers[column].jumps for column in daily], moves, readers[daily[0]].clock.days(times)
        )
        cells[..., columns.ANNIVERSARY] *= ~np.isnan(values)
        for column, jumps in zip(daily, book, strict=True):
            moved[column] = replace(moved[column], jumps=jumps)
    return moved, cells


def _filter(margins: Sequence[SharedMargin], cells: Floats) -> tuple[Floats, Floats]:
    parameters = np.array([margin.estimates.arrays[0] for margin in margins])
    state, records = (
        np.array([margin.state for margin in margins]),
        np.empty((*cells.shape[:2], columns.RECORDS)),
    )
    columns.filter_book(parameters, state, np.where(np.isnan(cells), 0.0, cells), records)
    return state, records


def _forecast(margin: SharedMargin, previous: float, cells: Floats, records: Floats) -> Predictive:
    """Of one row, from its cells and record."""
    units = margin.reader.units
    return LocationScale(
        (0.0 if units.spread is None else previous) + units.move * float(records[columns.LOCATION]),
        units.move * float(records[columns.SCALE]),
        margin.estimates.innovations[int(cells[columns.OPENING])],
    )


def book_scales(
    margins: Sequence[SharedMargin], values: Floats, times: Times, spans: Floats | None
) -> Floats:
    """Each cell's scale (n, d). That of a missing one takes no account of its time."""
    cells = read_book([margin.reader for margin in margins], values, times, spans)[1]
    return _filter(margins, cells)[1][..., columns.SCALE] * [margin.reader.units.move for margin in margins]


def book_anniversary_factors(
    margins: Sequence[SharedMargin], values: Floats, times: Times, spans: Floats | None
) -> Floats:
    """Each cell's `anniversary_factor` (n, d), or 1 if it is missing."""
    due = read_book([margin.reader for margin in margins], values, times, spans)[1][..., columns.ANNIVERSARY]
    return np.exp(0.5 * due * [margin.estimates.coordinates["anniversary_size"] for margin in margins])


def book_forecasts(
    margins: Sequence[SharedMargin], values: Floats, times: Times, spans: Floats | None = None
) -> list[list[Predictive]]:
    """What each margin would have forecast for each value (n, d) that it has, from the rows before."""
    cells = read_book([margin.reader for margin in margins], values, times, spans)[1]
    records, found = _filter(margins, cells)[1], []
    for column, margin in enumerate(margins):
        seen = ~np.isnan(values[:, column])
        before = [margin.reader.previous, *values[seen, column].tolist()]
        rows = zip(before, cells[seen, column], records[seen, column], strict=False)
        found.append([_forecast(margin, *row) for row in rows])
    return found


def step_book(
    margins: Sequence[SharedMargin], values: Floats, times: Times, spans: Floats | None = None
) -> tuple[list[SharedMargin], Floats, Floats]:
    """As `Margin.step`, for values (n, d) that are NaN where missing."""
    readers, cells = read_book([margin.reader for margin in margins], values, times, spans)
    state, records = _filter(margins, cells)
    scores, log_densities = np.full((2, *values.shape), np.nan)
    for column, margin in enumerate(margins):
        seen = ~np.isnan(cells[:, column, columns.VALUE])
        own, scales = cells[seen, column], records[seen, column, columns.SCALE]
        residuals = (own[:, columns.VALUE] - records[seen, column, columns.LOCATION]) / scales
        scores[seen, column] = margin.estimates.by_bar("score", residuals, own[:, columns.OPENING])
        log_densities[seen, column] = margin.estimates.by_bar("logpdf", residuals, own[:, columns.OPENING])
        log_densities[seen, column] -= np.log(scales * margin.reader.units.move)
        if margin.reader.pegged:
            scores[cells[:, column, columns.LIVE] == 0, column] = np.nan
    moved = [
        SharedMargin(margin.estimates, reader, own_state, margin.warnings)
        for margin, reader, own_state in zip(margins, readers, state, strict=True)
    ]
    return moved, scores, log_densities


def path_inputs(
    margins: Sequence[SharedMargin], scores: Floats, times: Times
) -> tuple[Floats, Floats, Floats]:
    """The cells, units and innovations that `run_paths` takes, for scores (paths, steps, d)."""
    cells = np.stack([margin.reader.foresee(times) for margin in margins], axis=1)
    moves = np.empty((*scores.shape[1:], len(scores)))
    for column, margin in enumerate(margins):
        opening = cells[:, column, columns.OPENING]
        moves[:, column] = margin.estimates.by_bar("value", scores[:, :, column], opening).T
    units = [[*vars(margin.reader.units).values(), margin.reader.previous] for margin in margins]
    return cells, np.array(units, float), moves


def book_paths(margins: Sequence[SharedMargin], scores: Floats, times: Times) -> Floats:
    """Values (paths, steps, d) whose one-step-ahead scores are `scores`."""
    cells, units, moves = path_inputs(margins, scores, times)
    parameters = np.array([margin.estimates.arrays[0] for margin in margins])
    columns.run_paths(parameters, np.array([margin.state for margin in margins]), cells, units, moves)
    return moves.transpose(2, 0, 1)
