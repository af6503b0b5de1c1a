"""Dependence at fixed parameters, against the paper's tables."""

import numpy as np

from benchmarks.accuracy.markdown import table
from trustcore import TrUSTCopula
from validation.processes import ALPHA, METRICS, NU, OMEGA, PAIRS, PAPER_DEPENDENCE, pair_name
from validation.report import Report

_TOLERANCE = 0.01
# (omega, first entry of the second skew): Kendall, Spearman.
_PAPER_RANKS = {
    (-0.5, 5): (-0.563, -0.732),
    (-0.5, 0): (-0.385, -0.534),
    (-0.5, -5): (-0.289, -0.415),
    (0.0, 5): (-0.307, -0.416),
    (0.0, 0): (-0.144, -0.207),
    (0.0, -5): (-0.001, 0.006),
    (0.5, 5): (0.013, 0.031),
    (0.5, 0): (0.117, 0.190),
    (0.5, -5): (0.289, 0.415),
}


def run() -> Report:
    report, gaps = Report(), []

    def beside(ours: float, paper: float) -> str:
        gaps.append(abs(ours - paper))
        return f"{ours:z.3f} [{paper:.3f}]"

    rows = []
    for (omega, skew), (kendall, spearman) in _PAPER_RANKS.items():
        found = TrUSTCopula([[1, omega], [omega, 1]], [[5, skew], [5, 5]], 5).dependence(0, 1)
        rows.append(
            [f"{omega}", f"({skew}, 5)", beside(found.kendall, kendall), beside(found.spearman, spearman)]
        )
    report.add(table(["ω", "α₂", "Kendall", "Spearman"], rows))

    rows = []
    for name, alpha in ALPHA.items():
        copula = TrUSTCopula(OMEGA, alpha, NU)
        for pair, paper in zip(PAIRS, PAPER_DEPENDENCE[name, None], strict=True):
            found = copula.dependence(*pair)
            rows.append(
                [name, pair_name(pair), *map(beside, (getattr(found, key) for key in METRICS), paper)]
            )
    report.add(table(["Process", "Pair", *METRICS.values()], rows))
    report.add(f"The largest difference is {np.max(gaps):.4f}.")
    report.require(max(gaps) <= _TOLERANCE, f"every value is within {_TOLERANCE} of the paper's")
    return report
