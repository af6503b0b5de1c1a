"""What a backtest compares, and how often it refits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from trustcore._checks import check_count, finite_number
from trustcore.data.interval import checked_interval
from trustcore.data.panel import Panel, time_text
from trustcore.errors import InputError
from trustcore.forecast.forecaster import DEFAULT_LEVELS
from trustcore.forecast.spec import FitSpec, ModelSpec, SamplerSpec
from trustcore.forecast.window import Window, prepare_window
from trustcore.margins.riskless import is_riskless
from trustcore.margins.shared.borrowing import is_pegged
from trustcore.risk.books import Books, read_books
from trustcore.risk.losses import checked_levels
from trustcore.risk.portfolio import Portfolio

Step = Mapping[str, int]
_FAR_TAIL_SIZE, _LARGEST_SIZE = 50_000, 200_000
_MOST_PORTFOLIOS = 50


def model_name(model: ModelSpec) -> str:
    parts = [f"{'Gaussian' if (model.family, model.q) == ('normal', 0) else model.family} {model.type}"]
    if model.q != 0:
        parts = [f"{'TrUST' if model.family == 't' else 'TrUSN'} {model.type}", f"q={model.q}"]
    if model.prior != ModelSpec.prior:
        parts.append(f"{model.prior} prior")
    if model.dependence is not None:
        parts.append(model.dependence)
    if model.margins is not None:
        parts.append(f"{model.margins} margins")
    if model.log_shift is not None:
        parts.append(f"log shift {model.log_shift:.15g}")
    return ", ".join(parts)


def margin_group(model: ModelSpec) -> ModelSpec:
    """A stand-in for all the models whose margins are the same as this one's."""
    return ModelSpec(type=model.type, log_shift=model.log_shift, margins=model.margins)


def _has_cash_or_peg(panel: Panel) -> bool:
    """Of a complete panel."""
    with np.errstate(all="ignore"):
        moves = [
            np.diff(np.log(own)) if kind == "prices" else np.diff(own) if kind == "levels" else own
            for kind, own in zip(panel.kinds, panel.values.T, strict=True)
        ]
        return any(len(own) and (is_riskless(own) or is_pegged(own)) for own in moves)


@dataclass(frozen=True)
class BacktestSpec:
    """`window` and `refit_every` count modelled rows. `size` scenarios a step give VaR and ES over `horizon` rows,
    for `weights` and for `portfolios`, which are {name: {"weights": ...}}.
    """

    models: Sequence[ModelSpec] = (ModelSpec(q=1), ModelSpec(q=2))
    window: int = FitSpec.window
    refit_every: int = 260
    weights: Mapping[str, float] | None = None
    levels: Sequence[float] = DEFAULT_LEVELS
    margins: Mapping[str, str] = field(default_factory=dict)
    sampler: SamplerSpec = field(default_factory=SamplerSpec)
    seed: int = 0
    size: int = 20_000
    horizon: int = 1
    portfolios: Books | None = None
    interval: str | None = None  # whoever reads the rows makes them bars of this length

    def __post_init__(self) -> None:
        object.__setattr__(self, "interval", checked_interval(self.interval))
        if not self.models:
            raise InputError("models must hold at least one model.")
        if {"ragged", "complete"} <= {model.rows for model in self.models}:
            raise InputError(
                "A backtest scores every model on the same rows, so models cannot differ in rows."
            )
        for model in self.models:
            if self.models.count(model) > 1:
                raise InputError(f"models holds a duplicate: {model_name(model)}.")
        check_count("refit_every", self.refit_every, 1)
        check_count("horizon", self.horizon, 1)
        if self.horizon > 1 and self.weights is None and self.portfolios is None:
            raise InputError("horizon applies to VaR and ES, so it needs weights or portfolios.")
        if len(self.portfolios or ()) > _MOST_PORTFOLIOS:
            raise InputError(f"portfolios must hold at most {_MOST_PORTFOLIOS} in a backtest.")
        checked_levels(self.levels, self.size)
        if self.size > _LARGEST_SIZE:
            raise InputError(f"size must be at most {_LARGEST_SIZE:,} in a backtest, not {self.size:,}.")
        for model in self.candidates:
            self.fit_spec(model)

    @classmethod
    def from_dict(cls, request: Mapping[str, Any]) -> Self:
        """Read a backtest request. Fields that choose the data, such as `stream`, are the caller's."""
        settings = {key.name: request[key.name] for key in fields(cls) if request.get(key.name) is not None}
        if "models" in settings:
            settings["models"] = tuple(map(ModelSpec.from_dict, settings["models"]))
        settings["sampler"] = SamplerSpec.from_dict(request.get("sampler"))
        if any(finite_number("levels", level) > max(DEFAULT_LEVELS) for level in settings.get("levels", ())):
            settings.setdefault("size", _FAR_TAIL_SIZE)
        return cls(**settings)

    @property
    def is_ragged(self) -> bool:
        return any(model.rows == "ragged" for model in self.models)

    def settled(self, panel: Panel) -> Self:
        """With ragged rows, if every model would take them in a fit and they make a difference to this panel."""
        able = all(FitSpec(model, self.sampler).is_ragged(panel.kinds) for model in self.models)
        if self.is_ragged or not able or (panel.complete.all() and not _has_cash_or_peg(panel)):
            return self
        return replace(self, models=tuple(replace(model, rows="ragged") for model in self.models))

    def books(self, panel: Panel) -> dict[str, Portfolio]:
        """Every portfolio, in order, by the folder of its arrays in a window's result. That of `weights` is the top."""
        books = {} if self.weights is None else {"": Portfolio.of(self.weights, panel)}
        named = {} if self.portfolios is None else read_books(self.portfolios, panel)
        for position, (name, portfolio) in enumerate(named.items()):
            if portfolio.terms != "weights":
                raise InputError(
                    f"Portfolio {name!r}: a backtest holds the same weights at every step, not quantities."
                )
            books[f"portfolio{position}/"] = portfolio
        return books

    @property
    def benchmark(self) -> ModelSpec:
        """The t copula that differences are taken from: the first listed, or else one like the first copula."""
        listed = (model for model in self.models if (model.type, model.family, model.q) == ("copula", "t", 0))
        first = next((model for model in self.models if model.type == "copula"), ModelSpec())
        rows = "ragged" if self.is_ragged else None
        return next(listed, ModelSpec(q=0, dependence=first.dependence, margins=first.margins, rows=rows))

    @property
    def candidates(self) -> tuple[ModelSpec, ...]:
        """The models, followed by the benchmark if it is not one of them."""
        return tuple(dict.fromkeys((*self.models, self.benchmark)))

    @property
    def margin_groups(self) -> list[ModelSpec]:
        """The benchmark's comes first."""
        return list(dict.fromkeys(map(margin_group, (self.benchmark, *self.models))))

    def fit_spec(self, model: ModelSpec) -> FitSpec:
        return FitSpec(
            replace(model, rows="ragged" if self.is_ragged else "complete"),
            self.sampler,
            self.margins if model.type == "copula" else {},
            self.window,
            self.seed,
        )

    def window_of(self, rows: Panel, model: ModelSpec) -> Window:
        try:
            return prepare_window(rows, self.fit_spec(model))
        except InputError as error:
            raise InputError(f"In the window ending {time_text(rows.times[-1])}: {error}") from None
