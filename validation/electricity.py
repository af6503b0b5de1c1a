"""The paper's nine distributions on Australian electricity prices."""

import numpy as np
from scipy import optimize, stats

from benchmarks.accuracy.data import read_table
from benchmarks.accuracy.markdown import table, with_error
from benchmarks.accuracy.panels import POWER
from trustcore import Posterior, cross_validate, fit_distribution, fit_sahu_dey_branco
from trustcore._types import Floats
from trustcore.inference.criteria import sum_standard_error
from trustcore.inference.predictive import held_out_folds
from validation.report import Report

_FOLDS, _SEED, _PAPER_ROWS = 10, 1, 2070
_R_MAXIMUM, _R_NU = 1613.897, 2.228
# Name: family, q, and the paper's nu, DIC and negative log score.
_MODELS = {
    "Gaussian": ("normal", 0, None, -9324, -3440),
    "Skew-normal": ("normal", 1, None, -10657, -4003),
    "TrUSN, q = 2": ("normal", 2, None, -11163, -4021),
    "TrUSN, q = 3": ("normal", 3, None, -11484, -4225),
    "Student t": ("t", 0, 2.087, -18510, -8586),
    "Skew-t": ("t", 1, 2.054, -19540, -9100),
    "TrUST, q = 2": ("t", 2, 2.064, -19967, -9211),
    "TrUST, q = 3": ("t", 3, 2.061, -19697, -9210),
}
_BENCHMARK, _PAPER_BENCHMARK = "Sahu-Dey-Branco", (2.025, -8691)


def _skew_t_maximum(y: Floats, start: Posterior) -> tuple[float, float]:
    """The largest log-likelihood and its nu, from SciPy's own densities and nothing of trustcore's."""
    assert start.loc is not None and start.scale is not None
    d, lower = y.shape[1], np.tril_indices(y.shape[1])

    def loss(vector: Floats) -> float:
        factor, nu = np.zeros((d, d)), vector[-1]
        factor[lower] = vector[2 * d : -1]
        z = np.linalg.solve(factor, (y - vector[:d]).T).T
        skewing = stats.t.logcdf(
            z @ vector[d : 2 * d] * np.sqrt((nu + d) / (nu + (z * z).sum(axis=1))), nu + d
        )
        density = stats.multivariate_t(np.zeros(d), df=nu).logpdf(z) - np.log(np.abs(np.diag(factor))).sum()
        return -float(np.sum(np.log(2) + density + skewing))

    root = np.linalg.cholesky(start.omega[0, 0])
    first = np.r_[
        start.loc[0, 0], root.T @ start.alpha[0, 0, :, 0], (start.scale[0, 0, :, None] * root)[lower], 2.5
    ]
    best = optimize.minimize(loss, first, method="BFGS", options={"hess_inv0": 1e-5 * np.eye(len(first))})
    return -best.fun, best.x[-1]


def _benchmark_scores(y: Floats) -> tuple[Floats, bool]:
    scores, converged = np.empty(len(y)), True
    for held in held_out_folds(len(y), _FOLDS, _SEED):
        fit = fit_sahu_dey_branco(np.delete(y, held, axis=0), _SEED)
        scores[held], converged = fit.log_score(y[held]), converged and fit.diagnostics.converged
    return scores, converged


def run() -> Report:
    report, y = Report(), np.log(read_table(POWER).to_numpy() + 200)
    fits, scores, converged, cells = {}, {}, {}, {}
    for name, (family, q, nu, dic, score) in _MODELS.items():
        fit = fits[name] = fit_distribution(y, q, "diffuse", _SEED, family=family)
        validated = cross_validate(y, "distribution", _FOLDS, q, "diffuse", _SEED, family=family)
        scores[name], converged[name] = validated.pointwise, (fit.diagnostics.converged, validated.converged)
        cells[name] = [
            f"{fit.nu.mean():.2f} [{nu:.2f}]" if nu else "",
            f"{fit.criteria.dic / len(y):.2f} [{dic / _PAPER_ROWS:.2f}]",
            f"{fit.criteria.p_d:.1f}",
            f"{validated.pointwise.mean():.3f} [{-score / _PAPER_ROWS:.3f}]",
        ]
    benchmark = fit_sahu_dey_branco(y, _SEED)
    scores[_BENCHMARK], folds_converged = _benchmark_scores(y)
    converged[_BENCHMARK] = benchmark.diagnostics.converged, folds_converged
    nu, score = _PAPER_BENCHMARK
    score_cell = f"{scores[_BENCHMARK].mean():.3f} [{-score / _PAPER_ROWS:.3f}]"
    cells[_BENCHMARK] = [f"{benchmark.nu.mean():.2f} [{nu:.2f}]", "", "", score_cell]

    best = max(scores.values(), key=np.sum)
    verdicts = {
        (True, True): "yes",
        (True, False): "not every fold",
        (False, True): "folds only",
        (False, False): "no",
    }
    rows = [
        [
            name,
            *cells[name],
            with_error((own - best).sum(), sum_standard_error(own - best)),
            verdicts[converged[name]],
        ]
        for name, own in scores.items()
    ]
    header = [
        "Distribution",
        "nu",
        "DIC a row",
        "p_D",
        "Log score a row",
        "Total against the best",
        "Converged",
    ]
    report.add(table(header, rows))

    skew_t = fits["Skew-t"]
    maximum, nu_there = _skew_t_maximum(y, skew_t)
    mean, sd = skew_t.log_likelihood.mean(), skew_t.nu.std()
    report.add(
        f"For the skew-t, `sn::mst.mple` in R reports a log-likelihood of {_R_MAXIMUM} at nu = {_R_NU}.\n"
        f"Maximising the same likelihood with SciPy's densities alone reaches {maximum:.3f} at nu = {nu_there:.3f},\n"
        f"so R's figure is {maximum - _R_MAXIMUM:.1f} below the peak. With 26 parameters a posterior draw should\n"
        f"average about 13 below the peak. Ours average {maximum - mean:.1f} below it, with\n"
        f"nu = {skew_t.nu.mean():.2f} ± {sd:.2f} under a prior that keeps nu away from 2."
    )
    report.require(mean < _R_MAXIMUM <= maximum, "R's maximum lies between the mean draw's and the peak")
    report.require(abs(maximum - mean - 13) < 2, "the mean draw is about 13 below the peak")
    report.require(abs(skew_t.nu.mean() - _R_NU) < 2 * sd, "R's nu is within 2 sd of the posterior mean")
    return report
