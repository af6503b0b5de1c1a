"""Simulation-based calibration (Talts and others 2018) of the default sampler under the default prior.

The prior is drawn by the tests' plain NumPy twin, so the sampler's own coordinates and prior are under test too.
"""

import numpy as np
from rich.progress import track
from scipy import special, stats

from benchmarks.accuracy.markdown import table
from tests.support import centred
from trustcore import InputError, TrUSTCopula, fit_copula
from trustcore._types import Floats
from trustcore.inference import check_sample, mixture_of
from validation.report import Report

_SETS, _ASSETS, _ROWS, _DRAWS, _BINS = 500, 3, 300, 99, 10
_QUANTITIES = ("nu", "Kendall", "Major asymmetry", "Log-likelihood")
# Sixteen checks, each at this level, would wrongly fail a right sampler about 3 times in 100.
_LEVEL = 0.002


def _simulate(q: int, rng: np.random.Generator) -> tuple[TrUSTCopula, Floats]:
    """Data that a fit would refuse are drawn again. A rule that sees only the data leaves calibration intact."""
    while True:
        angles = special.logit(rng.random(_ASSETS * (_ASSETS - 1) // 2))
        skews = stats.multivariate_t(shape=0.49 * np.eye(_ASSETS), df=4).rvs(q, random_state=rng)
        omega, alpha, _, _ = centred.from_centred(np.r_[angles, skews.ravel()], _ASSETS, q)
        copula = TrUSTCopula(omega, alpha, 2 + rng.gamma(3, 5))
        u = copula.rvs(_ROWS, rng)
        try:
            check_sample(u, "abc")
        except InputError:
            continue
        return copula, u


def _ranks(q: int, index: int) -> tuple[list[int], bool]:
    """How many of the thinned draws lie below the truth, for each quantity; and whether the fit converged."""
    copula, u = _simulate(q, np.random.default_rng([q, index]))
    fit, truth = fit_copula(u, q, seed=index), copula.dependence(1, 2)
    _, metrics = mixture_of(fit, _DRAWS).dependence([0.05], np.array([[1, 2]]))
    thinned = np.linspace(0, fit.nu.size - 1, _DRAWS).astype(int)
    compared = (
        (fit.nu.ravel()[thinned], copula.nu),
        (metrics["kendall"], truth.kendall),
        (metrics["asymmetry_major"], truth.asymmetry_major),
        (fit.log_likelihood.ravel()[thinned], copula.logpdf(u).sum()),
    )
    assert all(draws.size == _DRAWS for draws, _ in compared)
    return [int((draws < true).sum()) for draws, true in compared], fit.diagnostics.converged


def run() -> Report:
    report, rows, converged = Report(), [], []
    for q in (1, 2):
        ranks, verdicts = zip(*(_ranks(q, index) for index in track(range(_SETS), f"q = {q}")), strict=True)
        converged.append(f"{sum(verdicts)} of {_SETS} for q = {q}")
        for name, rank in zip(_QUANTITIES, np.transpose(ranks), strict=True):
            counts = np.bincount(rank * _BINS // (_DRAWS + 1), minlength=_BINS)
            uniformity, covered = stats.chisquare(counts).pvalue, int(((rank >= 5) & (rank < 95)).sum())
            rows.append(
                [str(q), name, " ".join(map(str, counts)), f"{uniformity:.3f}", f"{covered / _SETS:.1%}"]
            )
            report.require(uniformity > _LEVEL, f"the ranks of {name} are uniform for q = {q}")
            report.require(
                stats.binomtest(covered, _SETS, 0.9).pvalue > _LEVEL, f"{name} is covered for q = {q}"
            )
    report.add(table(["q", "Quantity", "Ranks in ten bins", "Uniformity, p", "90% coverage"], rows))
    report.add(f"Every fit counts, converged or not. Converged: {' and '.join(converged)}.")
    return report
