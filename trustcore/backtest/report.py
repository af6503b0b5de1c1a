"""Joining the windows' results, and judging each model on them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit

from trustcore._types import Floats
from trustcore.backtest import statistics
from trustcore.backtest.ragged import untested_warnings
from trustcore.backtest.risk_report import BY_LEVEL, scored_levels
from trustcore.backtest.spec import BacktestSpec, model_name
from trustcore.backtest.tails import HISTORY, ROOT_RULE
from trustcore.data.archive import Arrays, from_folder, unpack
from trustcore.data.codes import Code
from trustcore.data.notices import counted
from trustcore.data.panel import Panel, time_text
from trustcore.forecast.window import prepare_window
from trustcore.margins.riskless import RISKLESS
from trustcore.risk.portfolio import Portfolio

_PIT_BINS = 10
_FEW_BREACHES = 5


def calibration(pits: Floats) -> dict[str, Any]:
    """How uniform the PITs are, given as logits (steps,)."""
    uniforms = expit(pits)
    return {
        "histogram": np.histogram(uniforms, _PIT_BINS, (0.0, 1.0))[0].tolist(),
        "kolmogorov_smirnov": statistics.kolmogorov_smirnov(uniforms)._asdict(),
        "berkowitz": statistics.berkowitz(pits)._asdict(),
    }


def _joined(parts: Sequence[Arrays], folder: str) -> Arrays:
    """One folder's arrays over all the windows. Those of release 0.1.0 lack some, which are then left out."""
    own = [from_folder(folder, part) for part in parts]
    return {
        name: np.concatenate([part[name] for part in own], int(name.rpartition("/")[2] in BY_LEVEL))
        for name in own[0]
        if all(name in part for part in own)
    }


def _risk_report(found: Arrays, peer: Arrays, spec: BacktestSpec) -> dict[str, Any]:
    """One model's forecasts of one portfolio."""
    judged = partial(scored_levels, peer=peer, levels=spec.levels, seed=spec.seed, horizon=spec.horizon)
    return {
        "portfolio_calibration": calibration(found["loss_pits"][:: spec.horizon]),
        "levels": judged(found),
        "square_root_of_time": judged(from_folder(ROOT_RULE, found)),
    }


def _portfolio_report(
    parts: Sequence[Arrays], folder: str, portfolio: Portfolio, spec: BacktestSpec
) -> dict[str, Any]:
    peer = _joined(parts, folder + HISTORY)
    found = {model_name(model): _joined(parts, f"{folder}{at}") for at, model in enumerate(spec.candidates)}
    return {
        "weights": portfolio.positions,
        "losses": found[model_name(spec.benchmark)]["losses"].tolist(),
        "historical_simulation": scored_levels(peer, None, spec.levels, spec.seed, spec.horizon),
        "models": [{"name": name} | _risk_report(own, peer, spec) for name, own in found.items()],
    }


def _scores_report(found: Arrays, benchmark: Arrays) -> dict[str, Any]:
    names = ("log_score", "copula_log_score", "margin_log_score")
    # Part by part, so that identical margins cancel exactly.
    differences = np.sum([found[name] - benchmark[name] for name in names[1:]], axis=0)
    verdict = statistics.diebold_mariano(differences)
    if found is benchmark:
        verdict = statistics.Verdict(undefined="This model is the benchmark.")
    return {
        **{name: found[name].tolist() for name in names},
        "total": {name: float(found[name].sum()) for name in names},
        "cumulative_difference": differences.cumsum().tolist(),
        "difference": float(differences.sum()),
        "difference_se": len(differences) * statistics.hac_standard_error(differences),
        "diebold_mariano": verdict._asdict(),
    }


def summarise_backtest(panel: Panel, spec: BacktestSpec, results: Sequence[bytes]) -> dict[str, Any]:
    """The report, ready for JSON, from every window's result in any order."""
    spec = spec.settled(panel)
    windows, arrays = zip(
        *sorted(map(unpack, results), key=lambda result: result[1]["times"][0]), strict=True
    )
    times = np.concatenate([part["times"] for part in arrays])
    found = {model: _joined(arrays, str(position)) for position, model in enumerate(spec.candidates)}
    for own in found.values():
        own["log_score"] = own["copula_log_score"] + own["margin_log_score"]
    books = {
        folder: _portfolio_report(arrays, folder, book, spec) for folder, book in spec.books(panel).items()
    }
    warnings = _peer_warnings(arrays, books) + _weak_tests(books, spec.horizon)
    unheld: dict[str, Any] = {"portfolio_calibration": None, "levels": [], "square_root_of_time": []}
    main = books.pop("", {"weights": None, "losses": None, "historical_simulation": []})
    models = []
    for (model, own), risk in zip(found.items(), main.pop("models", [unheld] * len(found)), strict=True):
        name = model_name(model)
        unconverged = [index for index, window in enumerate(windows) if name in window["unconverged"]]
        models.append(
            {
                "name": name,
                "model": asdict(model),
                "converged": not unconverged,
                "unconverged_windows": unconverged,
                **_scores_report(own, found[spec.benchmark]),
                "calibration": {
                    asset: calibration(scored)
                    for asset, pits in zip(panel.assets, own["pits"].T, strict=True)
                    if len(scored := pits[~np.isnan(pits)])
                },
                **risk,
            }
        )
    whole = prepare_window(panel, replace(spec.fit_spec(spec.benchmark), window=len(panel.times)))
    if spec.is_ragged:
        cash = [asset for asset, name in whole.margins.items() if name == RISKLESS]
        warnings += untested_warnings(panel, spec, found[spec.benchmark]["pits"], cash)
    return {
        "assets": list(panel.assets),
        "unit": panel.unit,
        "interval": whole.panel.interval,
        "times": list(map(time_text, times)),
        "benchmark": model_name(spec.benchmark),
        "best": max(models, key=lambda report: report["difference"])["name"],
        "converged": all(report["converged"] for report in models),
        "margins": windows[-1]["margins"],
        "horizon": spec.horizon,
        **main,
        "portfolios": dict(zip(spec.portfolios or (), books.values(), strict=True)),
        "windows": list(windows),
        "models": models,
        "warnings": [*_warnings(models, windows), *warnings, *whole.warnings],
    }


def _warnings(models: Sequence[dict[str, Any]], windows: Sequence[dict[str, Any]]) -> list[str]:
    of_all = f"of {counted(len(windows), 'window')}"
    warnings = [
        f"The {report['name']} did not converge in {len(report['unconverged_windows'])} {of_all}. Their "
        "forecasts are scored all the same."
        for report in models
        if not report["converged"]
    ]
    if warned := [window["warnings"][0] for window in windows if window["warnings"]]:
        warnings.append(f"The margins gave warnings in {len(warned)} {of_all}. The first: {warned[0]}")
    return warnings


def _peer_warnings(parts: Sequence[Arrays], folders: Iterable[str]) -> list[str]:
    fits = [part.get(f"{folder}{HISTORY}/converged", True) for part in parts for folder in folders]
    if all(fits):
        return []
    return [
        Code.WINDOW_WARNINGS(
            f"The GJR of historical simulation did not converge in {sum(not fit for fit in fits)} of "
            f"{counted(len(fits), 'fit')}, which may flatter the models beside it."
        )
    ]


def _weak_tests(books: Mapping[str, dict[str, Any]], horizon: int) -> list[str]:
    apart = " in horizons that do not overlap" if horizon > 1 else ""
    return [
        Code.FEW_BREACHES(
            f"Only {expected:.3g} breaches are expected at level {level['level']}{apart}, "
            "so its tests have little power and rough p-values."
        )
        for book in list(books.values())[:1]
        for level in book["models"][0]["levels"]
        if (expected := level["expected_breaches"] / horizon) < _FEW_BREACHES
    ]
