"""NUTS against the paper's Algorithm 1, on DGP2 under the diffuse prior."""

import numpy as np
from arviz_stats.base import array_stats

from benchmarks.accuracy.markdown import table
from trustcore import Posterior, TrUST, TrUSTCopula, fit_copula, fit_distribution
from trustcore._types import Floats
from validation.processes import ALPHA, NU, OMEGA, PAIRS, ROWS
from validation.report import Report

# Eleven quantities in each of two models: a right sampler passes this about 99 times in 100.
_LIMIT = 3.5


def _quantities(fit: Posterior) -> dict[str, Floats]:
    delta = fit.delta[:, :, np.argsort(-fit.delta[..., 0].mean(axis=(0, 1)))]
    quantities = {"Log-likelihood": fit.log_likelihood, "nu": fit.nu}
    quantities |= {f"ω[{i + 1}, {j + 1}]": fit.omega[..., i, j] for i, j in PAIRS}
    return quantities | {f"δ[{k + 1}, {j + 1}]": delta[..., k, j] for k in range(2) for j in range(3)}


def run() -> Report:
    report, model = Report(), (OMEGA, ALPHA["DGP2"], NU)
    columns, notes = [], []
    for kind, fit, data, draws in (
        ("copula", fit_copula, TrUSTCopula(*model).rvs(ROWS, rng=1), 5000),
        ("distribution", fit_distribution, TrUST(*model).rvs(ROWS, rng=1), 25_000),
    ):
        nuts = fit(data, 2, "diffuse", seed=1, draws=2000)
        augmented = fit(data, 2, "diffuse", seed=2, method="augmented", warmup=draws // 10, draws=draws)
        cells = []
        for (name, first), second in zip(
            _quantities(nuts).items(), _quantities(augmented).values(), strict=True
        ):
            gap = (second.mean() - first.mean()) / np.hypot(array_stats.mcse(first), array_stats.mcse(second))
            cells.append([f"{first.mean():.3f}", f"{second.mean():.3f}", f"{gap:+z.1f}"])
            report.require(abs(gap) < _LIMIT, f"the samplers agree on the {kind}'s {name}")
        columns.append(cells)
        notes.append(
            f"- The {kind}: Algorithm 1 ran 4 x {10 * draws:,} sweeps, for a worst R-hat of "
            f"{augmented.diagnostics.max_rhat:.3f} and ESS of {augmented.diagnostics.min_ess:.0f};\n"
            f"  NUTS made 4 x 2,000 draws, for {nuts.diagnostics.max_rhat:.3f} and {nuts.diagnostics.min_ess:.0f}."
        )
    header = [
        "Posterior mean",
        "Copula: NUTS",
        "Algorithm 1",
        "Gap",
        "Distribution: NUTS",
        "Algorithm 1",
        "Gap",
    ]
    report.add(
        table(
            header,
            ([name, *left, *right] for name, left, right in zip(_quantities(nuts), *columns, strict=True)),
        )
    )
    report.add("\n".join(notes))
    return report
