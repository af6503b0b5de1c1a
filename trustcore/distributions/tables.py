"""Fast maps between a standardised margin's values and its scores, logit(u), for a batch of draws."""

from functools import cached_property
from typing import Protocol

import numpy as np

from trustcore._types import Floats, Ints
from trustcore.errors import InputError
from trustcore.kernels.margin_lookup import look_up_columns, look_up_quantiles, look_up_scores
from trustcore.kernels.margin_tables import KNOTS, tabulate_margins

# A quantile grows like exp(score / nu), and must stay well short of overflow.
_LARGEST_EXPONENT = 650.0


class Skews(Protocol):
    """All that the margins depend on: delta (draws, q, d), sigma (draws, q, q) and nu (draws,)."""

    @property
    def delta(self) -> Floats: ...
    @property
    def sigma(self) -> Floats: ...
    @property
    def nu(self) -> Floats: ...


class MarginTables:
    """Every margin of standardised distributions whose tau is 0."""

    def __init__(self, standard: Skews) -> None:
        size, _, dim = standard.delta.shape
        self._knots = np.empty((size, dim, 2 * KNOTS + 1, 3))
        self._layouts = np.empty((size, dim, 6))
        self._largest_score = _LARGEST_EXPONENT * float(standard.nu.min())
        tabulate_margins(
            standard.delta.copy(), standard.sigma.copy(), standard.nu, self._knots, self._layouts
        )

    @cached_property
    def _knots_across_draws(self) -> Floats:
        return np.ascontiguousarray(self._knots.transpose(1, 2, 0, 3))

    def scores(self, values: Floats, draws: Ints, columns: Ints) -> Floats:
        """The scores of values (rows, columns), each row under its own draw."""
        out = np.empty(values.shape)
        look_up_scores(self._knots, self._layouts, draws, columns, np.ascontiguousarray(values), out)
        return out

    def score_columns(self, values: Floats, columns: Ints) -> None:
        """Turn values (columns, rows) into their scores under the first draw."""
        look_up_columns(self._knots, self._layouts, columns, values)

    def quantiles(self, scores: Floats, draws: Ints, columns: Ints) -> tuple[Floats, Floats]:
        """The values at scores (rows, columns) and their log derivatives in the score, both (draws, rows, columns)."""
        if np.abs(scores).max(initial=0.0) > self._largest_score:
            raise InputError(
                f"a value lies too far in a tail to evaluate: its probability is below exp(-{self._largest_score:.0f})"
            )
        values, log_slopes = np.empty((len(draws), *scores.shape)), np.empty((len(draws), *scores.shape))
        scores = np.ascontiguousarray(scores)
        order = np.ascontiguousarray(scores.T.argsort(axis=1))
        look_up_quantiles(
            self._knots_across_draws, self._layouts, draws, columns, scores, order, values, log_slopes
        )
        return values, log_slopes
