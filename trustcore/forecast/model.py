"""A fitted model: what it says of its window, its stored form, and the forecasts that start from it."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import cached_property
from typing import Any, Self

import numpy as np

from trustcore._checks import check_count
from trustcore._types import Floats, Ints, Times
from trustcore.data.archive import from_folder, into_folder, pack, unpack
from trustcore.data.bars import with_grid
from trustcore.data.codes import Code, details, restored, said_once
from trustcore.data.panel import Panel, time_text
from trustcore.distributions import Mixture
from trustcore.dynamics.copula import Dependence
from trustcore.errors import InputError
from trustcore.forecast.dependence import CURVE_KAPPAS, checked_kappas
from trustcore.forecast.forecaster import Forecaster
from trustcore.forecast.pair_choice import PairChoice, chosen_columns
from trustcore.forecast.pairs import DEFAULT_KAPPA, Pairs
from trustcore.forecast.spec import FitSpec
from trustcore.forecast.summary import (
    diagnostics_summary,
    dynamics_summary,
    margin_summaries,
    member_summary,
    parameter_draws,
    plain,
)
from trustcore.inference import (
    Posterior,
    StackedPosterior,
    posterior_from_arrays,
    posterior_to_arrays,
)
from trustcore.inference.estimates import INTERVAL_LEVEL
from trustcore.inference.predictive import dependence_of, long_run_of
from trustcore.margins import Margin, margin_from_arrays, margin_to_arrays
from trustcore.margins.stepping import own_news_at, own_news_over, rows_for
from trustcore.scenarios.state import State

DEFAULT_HISTORY_ROWS = 260
_EVERY_PAIR = PairChoice()
# What is stored under this name only saves time. When its layout changes so does the name, and a model
# stored under the old one works it all out again from its posterior.
_DERIVED = "derived1"


class FittedModel:
    """Margins at the end of `panel`, their `scores` (rows, d) over it, and the posterior fitted to those."""

    def __init__(
        self,
        panel: Panel,
        spec: FitSpec,
        margins: Sequence[Margin],
        scores: Floats,
        posterior: Posterior | StackedPosterior,
        data_warnings: Sequence[str] = (),
        cross_validation: dict[str, Any] | None = None,
    ) -> None:
        self.panel, self.spec, self.margins, self.posterior = (
            with_grid(panel),
            spec,
            tuple(margins),
            posterior,
        )
        self.assets, self.end_time = panel.assets, panel.times[-1]
        self._scores, self._data_warnings, self._cross_validation = scores, data_warnings, cross_validation

        self.diagnostics: dict[str, Any] = diagnostics_summary(posterior)
        self.converged: bool = self.diagnostics["converged"]
        self.warnings = said_once(data_warnings)
        if not self.converged:
            problems = " ".join(self.diagnostics["problems"])
            self.warnings = (
                Code.NOT_CONVERGED(f"The fit did not converge, so do not rely on it. {problems}"),
                *self.warnings,
            )
        self.is_dynamic = posterior.dynamics is not None
        self.is_approximate = posterior.members[0].approximation is not None
        self.orders = tuple(member.q for member in posterior.members)
        self.q = self.orders[int(np.argmax(posterior.weights))]

    def to_bytes(self) -> bytes:
        record: dict[str, Any] = {
            "panel": self.panel.to_record(),
            "spec": self.spec.to_dict(),
            "warnings": details(self._data_warnings),
            "cross_validation": self._cross_validation,
        }
        if not self.is_approximate:
            record[_DERIVED] = self._pairs.long_run_table
        arrays = {"times": self.panel.times, "values": self.panel.values, "scores": self._scores}
        arrays |= into_folder("posterior", posterior_to_arrays(self.posterior))
        for column, margin in enumerate(self.margins):
            arrays |= into_folder(f"margins/{column}", margin_to_arrays(margin))
        return pack(record, arrays)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        record, arrays = unpack(data)
        panel = Panel.from_record(record["panel"], arrays["times"], arrays["values"])
        # Fits stored before there was a choice have the constant model, on margins that stand alone.
        record["spec"]["model"] = {"dependence": "constant", "margins": "separate"} | record["spec"]["model"]
        record["spec"]["model"].setdefault("rows", "complete")
        model = cls(
            panel,
            FitSpec.from_dict(record["spec"]),
            [margin_from_arrays(from_folder(f"margins/{at}", arrays)) for at in range(len(panel.assets))],
            arrays["scores"],
            posterior_from_arrays(from_folder("posterior", arrays)),
            restored(record["warnings"]),
            record["cross_validation"],
        )
        if _DERIVED in record:
            model._pairs.long_run_table = record[_DERIVED]
        return model

    @cached_property
    def mixture(self) -> Mixture:
        """The joint distribution of scores in the long run."""
        return self._long_run.mixture

    @cached_property
    def _first_dependence(self) -> Dependence:
        return dependence_of(self.posterior)

    @cached_property
    def _long_run(self) -> Dependence:
        return long_run_of(self.posterior, self._first_dependence)

    @cached_property
    def _pairs(self) -> Pairs:
        return Pairs(self.panel, self._scores, self._long_run, self._first_dependence)

    def _answer(self, content: dict[str, Any]) -> dict[str, Any]:
        return content | {
            "interval": self.panel.interval,
            "interval_level": INTERVAL_LEVEL,
            "converged": self.converged,
            "warnings": list(self.warnings),
        }

    @cached_property
    def _whole_summary(self) -> dict[str, Any]:
        return self._summary(None)

    def _summary(self, assets: Sequence[str] | None) -> dict[str, Any]:
        columns, assets = chosen_columns(self.panel, assets), assets or self.assets
        members = [member_summary(member, columns) for member in self.posterior.members]
        quantities, margins = self.panel.quantities, margin_summaries(self.panel, self.spec, self.margins)
        stacked = zip(members, self.posterior.weights, strict=True) if len(members) > 1 else ()
        return {
            "assets": list(assets),
            "quantities": {asset: quantities[asset] for asset in assets},
            "unit": self.panel.unit,
            "rows": len(self._scores),
            "start_time": time_text(self.panel.times[0]),
            "end_time": time_text(self.end_time),
            "model": asdict(self.spec.model),
            "sampler": asdict(self.spec.sampler),
            "seed": self.spec.seed,
            **members[self.orders.index(self.q)],
            "diagnostics": self.diagnostics,
            "dynamics": dynamics_summary(self.posterior.dynamics),
            "members": [member | {"weight": float(weight)} for member, weight in stacked],
            "comparison": plain(self.posterior.comparison()),
            "cross_validation": self._cross_validation,
            "margins": {asset: margins[asset] for asset in assets},
        }

    def posterior_summary(self, assets: Sequence[str] | None = None) -> dict[str, Any]:
        """A stacked fit shows its heaviest member's parameters, and every member's under `members`."""
        return self._answer(self._whole_summary if assets is None else self._summary(assets))

    def draws(self, q: int | None = None, assets: Sequence[str] | None = None) -> dict[str, Floats]:
        """Arrays (chains, draws, ...) by parameter, of the member with this q or else the heaviest."""
        q = self.q if q is None else q
        if q not in self.orders:
            raise InputError(f"This fit has draws for q = {', '.join(map(str, self.orders))}, not for {q}.")
        found = parameter_draws(
            self.posterior.members[self.orders.index(q)], chosen_columns(self.panel, assets)
        )
        return {name: draws for name, draws in found.items() if draws.size}

    def _about_next_row(
        self, at: Forecaster | None, find: Callable[[Dependence], dict[str, Any]]
    ) -> dict[str, Any]:
        at = at or self._latest
        times = {"origin_time": time_text(at.origin_time), "target_time": time_text(at.target_time)}
        answer = self._answer(times | find(at._state.dependence))
        return answer | {"warnings": list(at.warnings)} if self.is_dynamic else answer

    def dependence(
        self, kappa: float = DEFAULT_KAPPA, at: Forecaster | None = None, choice: PairChoice = _EVERY_PAIR
    ) -> dict[str, Any]:
        """A page of pairs in the long run, and in the row after the window or after the origin of this fit's `at`."""
        return self._about_pairs(kappa, at, choice, False, self._pairs.tables)

    def dependence_columns(
        self, kappa: float, at: Forecaster | None, choice: PairChoice, intervals: bool
    ) -> dict[str, Any]:
        """As `dependence`, with the next row's figures side by side in `columns`. Without `intervals` they are quick
        enough to come all on one page."""

        def find(dependence: Dependence, kappa: float, pairs: Ints) -> dict[str, Any]:
            if not len(pairs):
                raise InputError("There is no pair to put in a table. Check assets and offset.")
            return {"columns": self._pairs.columns(dependence, kappa, pairs, intervals)}

        return self._about_pairs(kappa, at, choice, not intervals, find)

    def _about_pairs(
        self,
        kappa: float,
        at: Forecaster | None,
        choice: PairChoice,
        whole: bool,
        find: Callable[[Dependence, float, Ints], dict[str, Any]],
    ) -> dict[str, Any]:
        head = {"kappa": checked_kappas([kappa])[0], "assets": list(choice.assets or self.assets)}

        def page(dependence: Dependence) -> dict[str, Any]:
            pairs = self._pairs.chosen(dependence, kappa, choice)
            return (
                head | {"total": len(pairs)} | find(dependence, kappa, pairs[choice.page(len(pairs), whole)])
            )

        return self._about_next_row(at, page)

    def _pair(self, first: str, second: str) -> tuple[int, int]:
        if first == second:
            raise InputError(f"first and second must be different assets, and both are {first!r}.")
        return self.panel.column(first, "first"), self.panel.column(second, "second")

    def dependence_curves(
        self, first: str, second: str, kappas: Sequence[float] | None = None, at: Forecaster | None = None
    ) -> dict[str, Any]:
        """Quantile dependence over kappa, with U1 = `first`: the next row's, the window's average and the empirical."""
        head, pair = {"first": first, "second": second}, self._pair(first, second)
        wanted = CURVE_KAPPAS if kappas is None else checked_kappas(kappas)
        return self._about_next_row(
            at, lambda dependence: head | self._pairs.curves(dependence, pair, wanted)
        )

    def pair_density(self, first: str, second: str, at: Forecaster | None = None) -> dict[str, Any]:
        """`density[j][i]` is at `grid[i]` for `first` and `grid[j]` for `second`."""
        head, pair = {"first": first, "second": second}, self._pair(first, second)
        return self._about_next_row(at, lambda dependence: head | self._pairs.contours(dependence, pair))

    def pair_history(
        self,
        first: str,
        second: str,
        kappa: float = DEFAULT_KAPPA,
        rows: int = DEFAULT_HISTORY_ROWS,
        newer: Panel | None = None,
        as_of: np.datetime64 | None = None,
    ) -> dict[str, Any]:
        """What was forecast for each of the last `rows` rows, ending with the next.

        `newer` holds the rows since the window. An `as_of` inside the window ends the history there instead.
        """
        pair, (kappa,) = self._pair(first, second), checked_kappas([kappa])
        check_count("rows", rows, 1)
        at, (times, own_news), later = self.forecaster(as_of), self._window_news, self._scores[:0]
        if at is self._latest and newer is not None:
            state, stepped, later = at._stepped.trace(newer)
            at = at._moved_to(state)
            if stepped is not None:
                times = np.append(times, stepped.times[stepped.joint])
                own_news = np.vstack([own_news, own_news_over(self.margins, stepped)])
        past = times <= at.origin_time
        times = np.append(times[past], at.target_time)
        own_news = np.vstack([own_news[past], own_news_at(at._stepped.margins, at.target_time)])
        content = {"first": first, "second": second, "kappa": kappa, "fit_end_time": time_text(self.end_time)}
        content |= {"times": list(map(time_text, times[-rows:]))}
        return self._about_next_row(
            at, lambda _: content | {"series": self._pairs.history(later, own_news, rows, pair, kappa)}
        )

    @cached_property
    def _window_news(self) -> tuple[Times, Floats]:
        """The times of the window's joint rows, and their `own_news_over`."""
        rows = rows_for(self.panel, [margin.name for margin in self.margins])
        return rows.times[rows.joint], own_news_over([margin.rewound() for margin in self.margins], rows)

    @cached_property
    def _latest(self) -> Forecaster:
        state = State.at_end(self.panel, self.margins, self._first_dependence.step(self._scores))
        return Forecaster(state, self.converged, self.warnings)

    def forecaster(self, as_of: np.datetime64 | None = None) -> Forecaster:
        """Forecasts from the window's end, or from an earlier `as_of` inside the window."""
        if as_of is None or as_of >= self.end_time:
            return self._latest
        look_ahead = Code.LOOK_AHEAD(
            f"as_of is inside the window, which ends at {time_text(self.end_time)}. The parameters were "
            "fitted with later rows, so this forecast has look-ahead."
        )
        state = State.within(self.panel, self.margins, self._first_dependence, as_of)
        return Forecaster(state, self.converged, (*self.warnings, look_ahead))
