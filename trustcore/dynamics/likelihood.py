"""How well the moving correlation's parameters forecast each row of a window."""

from collections import defaultdict

import numpy as np

from trustcore._types import Floats
from trustcore.dynamics.baseline import Baseline, LongRuns
from trustcore.dynamics.memory import (
    PRIOR_CENTRE,
    PRODUCT_DECAYS,
    SHARES,
    Memory,
    bounded_stretch,
    row_blocks,
    shares,
)
from trustcore.kernels.moving_correlation import LANES, blend_log_likelihoods


def _in_lanes(rows: Floats) -> Floats:
    """(n, ...) as (blocks, ..., LANES). Copies of the last row fill the last block."""
    padded = np.concatenate([rows, rows[-1:].repeat(-len(rows) % LANES, axis=0)])
    return np.ascontiguousarray(np.moveaxis(padded.reshape(-1, LANES, *rows.shape[1:]), 1, -1))


def _cells(matrices: Floats, market: Floats, seen: np.ndarray) -> Floats:
    """The kernel's cells of matrices (n, k, d, d), for the assets `seen` (n, d): as many in each row."""
    (n, d), loadings = seen.shape, matrices @ market
    columns = np.nonzero(seen)[1].reshape(n, 1, seen[0].sum())
    first, second = np.tril_indices(columns.shape[-1])
    below = np.take_along_axis(
        matrices.reshape(n, -1, d * d), d * columns[..., first] + columns[..., second], -1
    )
    return np.concatenate(
        [below, np.take_along_axis(loadings, columns, -1), (loadings @ market)[..., None]], -1
    )


class Likelihood:
    """Of a symmetric t copula, less terms that the parameters do not change. Threads may share one."""

    def __init__(self, baseline: Baseline, scores: Floats) -> None:
        self.rows, self._nu = len(scores), baseline.nu
        memory, signals, market = Memory.empty(baseline), [], baseline.market
        seen, t_scores = ~np.isnan(scores), baseline.t_scores(scores)
        counts, layers, long_runs = seen.sum(axis=1), defaultdict(list), LongRuns(baseline, t_scores)
        for block in row_blocks(scores):
            path, memory = memory.path(scores[block]), memory.step(scores[block])
            # What each average keeps of its start from the long run must not have seen the row either.
            targets = np.array([long_runs.without(row) for row in range(len(scores))[block]])[:, None]
            kept = (PRODUCT_DECAYS ** np.arange(len(scores))[block, None])[..., None, None]
            matrices = np.hstack([targets, path.products + kept * (targets - baseline.correlation)])
            for count in np.unique(counts[block]).tolist():
                alike = counts[block] == count
                layers[count].append(_cells(matrices[alike], market, seen[block][alike]))
            signals.append(path.signals)
        every_signal = np.concatenate(signals)
        # A row counts through the assets that it has, so the kernel takes together the rows that have as many.
        self._groups = [
            (
                np.flatnonzero(alike := counts == count),
                _in_lanes(np.concatenate(cells)),
                _in_lanes(t_scores[seen & alike[:, None]].reshape(-1, count)),
                _in_lanes(every_signal[alike]),
            )
            for count, cells in layers.items()
            if count
        ]

    def by_row(self, parameters: Floats) -> Floats:
        """(draws, rows), from parameters (draws, NAMES)."""
        found = np.zeros((len(parameters), self.rows))
        for rows, layers, scores, signals in self._groups:
            out = np.empty((len(parameters), len(scores), LANES))
            stretches = bounded_stretch(np.tensordot(parameters[:, SHARES:], signals, axes=(1, 1)))
            for weights, stretch, own in zip(shares(parameters), stretches, out, strict=True):
                blend_log_likelihoods(layers, scores, weights, stretch, self._nu, own)
            found[:, rows] = out.reshape(len(parameters), -1)[:, : len(rows)]
        return found


def warm_up() -> None:
    """Compile or load the kernel."""
    scores = np.random.default_rng(0).logistic(size=(16, 2))
    Likelihood(Baseline(5.0, np.eye(2)), scores).by_row(PRIOR_CENTRE[None])
