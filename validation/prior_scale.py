"""Is the shrinkage prior's scale still right for twenty assets?"""

import numpy as np
from scipy import special

from benchmarks.accuracy.data import read_table
from benchmarks.accuracy.markdown import table, with_error
from benchmarks.accuracy.panels import DAILY
from benchmarks.market import read_uniforms
from trustcore._types import Floats
from trustcore.inference.criteria import spaced, sum_standard_error
from trustcore.inference.sampling import sample
from trustcore.inference.target import Target
from trustcore.inference.threads import crew_of
from trustcore.kernels.sampler.model import Shape
from validation.report import Report

_SCALES, _DEFAULT, _ROWS = (0.2, 0.4, 0.7, 1.4), 0.7, 1040


def _held_out_scores(u: Floats, q: int, scale: float) -> Floats:
    shape = Shape(u.shape[1], q, heavy=True, located=False, diffuse=False, skew_scale=scale)
    with crew_of(None, None) as crew:
        draws = sample(Target(u[:_ROWS], shape), "nuts", 4, None, 250, np.random.default_rng(1), crew)
    later, theta = Target(u[_ROWS:], shape), np.concatenate(draws.theta)
    densities = [later.row_log_likelihoods(draw) for draw in theta[spaced(len(theta), 500)]]
    return special.logsumexp(densities, axis=0) - np.log(len(densities))


def run() -> Report:
    report, rows = Report(), []
    assets = [asset for asset in read_table(DAILY).columns if asset != "VIX"]
    for end in ("2018-06-29", "2022-12-28"):
        u = read_uniforms(DAILY, assets, end, 2 * _ROWS)
        symmetric = _held_out_scores(u, 0, _DEFAULT)
        gains = [_held_out_scores(u, 2, scale) - symmetric for scale in _SCALES]
        rows.append([end, *(with_error(gain.sum(), sum_standard_error(gain)) for gain in gains)])
    report.add(table(["Scored rows end", *(f"Scale {scale}" for scale in _SCALES)], rows))
    return report
