"""The paper's two simulation studies, on fresh draws from its processes and under its prior."""

from itertools import product

import numpy as np

from benchmarks.accuracy.markdown import table
from trustcore import Posterior, TrUST, TrUSTCopula, fit_copula, fit_distribution
from trustcore._types import Floats
from trustcore.inference import mixture_of
from validation.processes import ALPHA, METRICS, NU, OMEGA, PAIRS, PAPER_DEPENDENCE, ROWS, pair_name
from validation.report import Report

Fits = dict[tuple[str, int], Posterior]

# Correlations, each delta, nu and DIC.
_PAPER_DISTRIBUTION = {
    ("DGP1", 1): ([0.504, 0.294, 0.815], [[-0.285, 0.606, 0.802]], 10.658, 6883),
    ("DGP1", 2): ([0.539, 0.341, 0.814], [[-0.250, 0.585, 0.793], [-0.239, 0.599, 0.757]], 10.734, 6887),
    ("DGP2", 1): ([0.229, -0.016, 0.787], [[-0.270, 0.758, 0.951]], 12.880, 6275),
    ("DGP2", 2): ([0.530, 0.314, 0.803], [[0.761, 0.901, 0.829], [-0.864, -0.133, 0.190]], 10.548, 4778),
}


def _numbers(values: object) -> str:
    return "; ".join(", ".join(f"{value:z.2f}" for value in row) for row in np.atleast_2d(np.array(values)))


def _by_first_asset(delta: Floats) -> Floats:
    return delta[np.argsort(-delta[:, 0])]


def _parameter_table(fits: Fits) -> str:
    rows = []
    for name, alpha in ALPHA.items():
        rows.append(
            [name, "true", _numbers([0.5, 0.3, 0.811]), _numbers(TrUST(OMEGA, alpha, NU).delta), "10", ""]
        )
        for q in (1, 2):
            fit, (omega, delta, nu, dic) = fits[name, q], _PAPER_DISTRIBUTION[name, q]
            ours = (
                fit.omega.mean(axis=(0, 1))[np.tril_indices(3, -1)],
                _by_first_asset(fit.delta.mean(axis=(0, 1))),
            )
            rows.append(
                [name, f"q = {q}", *map(_numbers, ours), f"{fit.nu.mean():.1f}", f"{fit.criteria.dic:.0f}"]
            )
            rows.append(
                [
                    "",
                    "[paper]",
                    *(f"[{text}]" for text in (_numbers(omega), _numbers(delta), f"{nu:.1f}", dic)),
                ]
            )
    return table(["Data", "Fit", "ω₂₁, ω₃₁, ω₃₂", "δ₁; δ₂", "nu", "DIC"], rows)


def _dependence_table(fits: Fits, report: Report) -> str:
    rows = []
    for (name, q), fit in fits.items():
        copula = TrUSTCopula(OMEGA, ALPHA[name], NU)
        truth = np.array([[getattr(copula.dependence(*pair), key) for key in METRICS] for pair in PAIRS])
        _, metrics = mixture_of(fit).dependence([0.05], np.array(PAIRS))
        draws = np.stack([metrics[key].reshape(-1, len(PAIRS)) for key in METRICS], axis=2)
        mean, sd = draws.mean(axis=0), draws.std(axis=0)
        for pair, *cells in zip(PAIRS, mean, sd, PAPER_DEPENDENCE[name, q], strict=True):
            texts = [
                f"{ours:z.3f} ± {spread:.3f} [{paper:.3f}]"
                for ours, spread, paper in zip(*cells, strict=True)
            ]
            rows.append([name, str(q), pair_name(pair), *texts])
        misses = np.abs(mean - truth) / (sd + 0.001)
        if (name, q) == ("DGP2", 1):
            missed = misses[:, 2:] > 3
            report.require(
                missed.any(axis=0).all(), "q = 1 misses a major and a minor asymmetry of DGP2 by over 3 sd"
            )
        else:
            report.require(misses.max() < 3, f"q = {q} recovers {name}'s dependence within 3 sd")
    return table(["Data", "q", "Pair", *METRICS.values()], rows)


def _criteria_rows(kind: str, fits: Fits, report: Report) -> list[list[str]]:
    rows = []
    for name in ALPHA:
        one, two = fits[name, 1], fits[name, 2]
        gain = two.loo_scores - one.loo_scores
        error, saving = np.sqrt(ROWS) * gain.std(), one.criteria.dic - two.criteria.dic
        flagged = ", ".join(f"q = {fit.q}" for fit in (one, two) if not fit.diagnostics.converged)
        rows.append([kind, name, f"{saving:+.1f}", f"{gain.sum():+.1f} ± {error:.1f}", flagged])
        if name == "DGP2":
            report.require(
                saving > 10 and gain.sum() > 3 * error, f"both criteria choose q = 2 for DGP2's {kind}"
            )
        else:
            report.require(
                saving < 10 and gain.sum() < 2 * error, f"neither clearly prefers q = 2 for DGP1's {kind}"
            )
    return rows


def run() -> Report:
    report = Report()
    distributions, copulas = {}, {}
    for name, q in product(ALPHA, (1, 2)):
        model = OMEGA, ALPHA[name], NU
        distributions[name, q] = fit_distribution(TrUST(*model).rvs(ROWS, rng=1), q, "diffuse", seed=1)
        copulas[name, q] = fit_copula(TrUSTCopula(*model).rvs(ROWS, rng=1), q, "diffuse", seed=1)
    report.add("The distribution's posterior means:\n\n" + _parameter_table(distributions))
    report.add("The copula's dependence, as posterior mean ± sd:\n\n" + _dependence_table(copulas, report))
    rows = _criteria_rows("distribution", distributions, report) + _criteria_rows("copula", copulas, report)
    header = ["Model", "Data", "DIC saved", "PSIS-LOO gained", "Flagged as unconverged"]
    report.add("What q = 2 gains over q = 1:\n\n" + table(header, rows))
    return report
