"""Risk from an approximate fit, over that from a sampled fit on the same margins."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.accuracy.markdown import table
from benchmarks.wide.books import WINDOW, random_book
from trustcore.forecast import FitSpec, Forecaster, SamplerSpec, fit_model, prepare_window
from trustcore.forecast.fitting import fit_margins

# One answer's interval has simulation noise of up to a tenth of its width, which says nothing of the fit.
_SIMULATIONS = 8


def _figures(forecaster: Forecaster, question: dict[str, Any]) -> np.ndarray:
    """VaR and the width of its interval, by level."""
    answers = [forecaster.risk(**question, levels=[0.95, 0.99], seed=seed) for seed in range(_SIMULATIONS)]
    return np.mean(
        [[[level["var"], np.ptp(level["var_interval"])] for level in own["levels"]] for own in answers],
        axis=0,
    )


def compare(assets: int) -> Iterator[list[str]]:
    panel, specs = (
        random_book(assets, slice(-WINDOW - 1, None)),
        [FitSpec(sampler=SamplerSpec(method), seed=1) for method in ("laplace", "nuts")],
    )
    window = prepare_window(panel, specs[1])
    margins = fit_margins(window, specs[1])
    models = [fit_model(window, spec, margins=margins) for spec in specs]
    equal = dict.fromkeys(panel.assets, 1.0)
    questions = {
        "Equal weights": {"weights": equal},
        "Long-short": {"weights": {asset: (-1.0) ** place for place, asset in enumerate(panel.assets)}},
        "Equal, given one share's 1% quantile": {
            "weights": equal,
            "given": {panel.assets[0]: {"quantile": 0.01}},
        },
    }
    for name, question in questions.items():
        ours, theirs = (_figures(model.forecaster(), question) for model in models)
        ratios = [f"{ratio:.3f}" for ratio in (ours / theirs).T.ravel()]
        yield [str(assets), "yes" if all(model.converged for model in models) else "no", name, *ratios]


def agreement() -> str:
    header = ["Shares", "Converged", "Portfolio", "95% VaR", "99% VaR", "Width at 95%", "Width at 99%"]
    return table(header, [row for assets in (6, 20, 50) for row in compare(assets)])
