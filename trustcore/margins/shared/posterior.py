"""The posterior of a book's margins: its peak, and the spread around it."""

from collections.abc import Mapping

import numpy as np
from scipy import optimize

from trustcore._interruption import checkpoint
from trustcore._types import Floats
from trustcore.kernels.shared_volatility import DAMPING, LIVE, MOVE, RECORDS, book_gradient, filter_book
from trustcore.margins.shared.prior import NAMES, SHAPE, Prior, first_state, kernel_parameters, pull_back

_FREEDOM = 4.0
_SIGNED = [NAMES.index("skew"), NAMES.index("tail_gap")]
# The priors of shape that forecast best are tighter than the differences between real books.
_REAL_SPREAD = 1.1
_ROUNDS = (12, 60, 200, 400)
_CURVATURE_STEP = 1e-4
# Of the log posterior: a climb that ends with less than this to gain for each asset has arrived.
_NEGLIGIBLE_GAIN = 0.02


class BookPosterior:
    """A point is (2 + d, coordinates), in prior standard deviations: the book's part, the part that follows the
    loadings, then each asset's deviation."""

    def __init__(
        self, cells: Floats, market: Floats, priors: Mapping[str, Prior], latitudes: Floats, overlap: float
    ) -> None:
        """`latitudes` (d,) widen each asset's deviations. `overlap` is how many times over the assets repeat each
        other's evidence about what they share."""
        self._cells, self._market = cells, market
        self._records = np.empty((*cells.shape[:2], RECORDS))
        centre, book_sd, own_sd, loading_sd, by_loading = np.array(list(priors.values())).T
        self._own_sd = np.outer(latitudes, own_sd)
        self._design = np.column_stack([np.ones(len(market)), market[:, 1]])
        self._centre = self._design @ np.array([centre, by_loading])
        self._shared_sd = np.array([book_sd, loading_sd]) / np.sqrt(overlap)
        self._overlap, self.shape = overlap, (2 + len(market), len(priors))

    def coordinates(self, point: Floats) -> Floats:
        return self._centre + self._design @ (point[:2] * self._shared_sd) + point[2:] * self._own_sd

    def _for_kernels(self, books: Floats) -> tuple[Floats, Floats]:
        """The parameters and first states of several books' coordinates (k, d, coordinates)."""
        every, lead = np.concatenate(books), books.shape[:2]
        parameters = kernel_parameters(every, np.tile(self._market, (len(books), 1)))
        return parameters.reshape(*lead, -1), first_state(every).reshape(*lead, -1)

    def _log_likelihoods(self, books: Floats) -> tuple[list[float], Floats]:
        """With their gradients (k, d, coordinates)."""
        parameters, states = self._for_kernels(books)
        by, by_states, values = np.zeros(parameters.shape), np.zeros(states.shape), []
        for at, (own, state) in enumerate(zip(parameters, states, strict=True)):
            checkpoint()
            filter_book(own, state, self._cells, self._records)
            values.append(book_gradient(own, self._cells, self._records, by[at], by_states[at]))
        gradients = pull_back(*map(np.concatenate, (books, parameters, by, by_states)))
        return values, gradients.reshape(books.shape)

    def _to_point(self, gradient: Floats) -> Floats:
        return np.vstack([self._design.T @ gradient * self._shared_sd, gradient * self._own_sd])

    def log_density(self, point: Floats) -> tuple[float, Floats]:
        (value,), (gradient,) = self._log_likelihoods(self.coordinates(point)[None])
        shared, own = point[:2], point[2:]
        value -= 0.5 * (shared**2).sum() + 0.5 * (_FREEDOM + 1) * np.log1p(own**2 / _FREEDOM).sum()
        return value, self._to_point(gradient) - np.vstack([shared, own * _own_precision(own)])

    def information(self, point: Floats) -> Floats:
        """Each asset's (d, coordinates, coordinates). Moving all the assets at once finds every block in one pass,
        at the price of folding in their slight effects on each other."""
        steps = _CURVATURE_STEP * np.eye(self.shape[1] + 1, self.shape[1], -1)[:, None]
        gradients = self._log_likelihoods(self.coordinates(point) + steps)[1]
        blocks = np.swapaxes(gradients[0] - gradients[1:], 0, 1)
        blocks = np.nan_to_num(blocks + blocks.mT) / (2 * _CURVATURE_STEP)
        units = np.sqrt(self._own_sd.min(axis=0) ** 2 + (self._shared_sd**2).sum(axis=0)) + 1e-9
        values, vectors = np.linalg.eigh(blocks * np.outer(units, units))
        return (vectors * np.abs(values)[:, None]) @ vectors.mT / np.outer(units, units)

    def _whitening(self, information: Floats, point: Floats) -> "Whitening":
        return Whitening(information, self._design, self._shared_sd, self._own_sd, point)

    def _last_states(self, books: Floats) -> Floats:
        parameters, states = self._for_kernels(books)
        for own, state in zip(parameters, states, strict=True):
            checkpoint()
            filter_book(own, state, self._cells, self._records)
        return states

    def offsets(self, point: Floats, information: Floats, count: int) -> Floats:
        """Draws (d, count, coordinates + STATES) of how far the coordinates and the last state may be from the peak's.

        The likelihood treats assets as independent and they are not, so their errors are drawn with the correlation
        of their moves (for the mean's coordinates) or of their news (for the rest): a sandwich estimate.
        """
        coordinates, rng = self.coordinates(point), np.random.default_rng(0)
        state, live = self._last_states(coordinates[None]), self._cells[..., LIVE]
        moves = self._records[..., MOVE].copy()
        noise = _like(live * (moves**2 - 1), (count, self.shape[1]), rng)
        noise[..., :DAMPING] = _like(moves, (count, DAMPING), rng)
        noise[..., _SIGNED] = _like(moves, (count, len(_SIGNED)), rng)
        spread = np.sqrt(np.diagonal(information, axis1=1, axis2=2))[..., None] + 1e-12
        values, vectors = np.linalg.eigh(information / (spread * spread.mT))
        roots = spread * ((vectors * np.sqrt(np.abs(values))[:, None]) @ vectors.mT)
        prior_sd = np.sqrt(np.vstack([np.full(point[:2].shape, self._overlap), _own_precision(point[2:])]))
        prior_sd[:, SHAPE] *= _REAL_SPREAD
        whitening, found = self._whitening(information, point), []
        for own in np.swapaxes(noise @ roots.mT, 0, 1):
            push = self._to_point(own) + prior_sd * rng.standard_normal(self.shape)
            found.append(self.coordinates(point + whitening.colour(whitening.pull_back(push))))
        moved = np.array(found)
        return np.swapaxes(np.dstack([moved - coordinates, self._last_states(moved) - state]), 0, 1)

    def peak(self) -> tuple[Floats, Floats, bool]:
        """The highest point, the `information` near it, and whether the climb arrived."""
        point = np.zeros(self.shape)
        for steps in _ROUNDS:
            information = self.information(point)
            point, slope = self._climb(point, self._whitening(information, point), steps)
            if (
                arrived := bool(0.5 * slope @ slope < _NEGLIGIBLE_GAIN * len(self._market))
                and steps > _ROUNDS[0]
            ):
                break
        return point, information, arrived

    def _climb(self, start: Floats, whitening: "Whitening", steps: int) -> tuple[Floats, Floats]:
        def objective(white: Floats) -> tuple[float, Floats]:
            value, gradient = self.log_density(start + whitening.colour(white.reshape(self.shape)))
            if not (np.isfinite(value) and np.isfinite(gradient).all()):
                return 1e30, np.zeros(white.size)
            return -value, -whitening.pull_back(gradient).ravel()

        options = {"maxiter": steps, "gtol": 2e-3, "ftol": 1e-13, "maxcor": 20}
        found = optimize.minimize(
            objective, np.zeros(start.size), jac=True, method="L-BFGS-B", options=options
        )
        return start + whitening.colour(found.x.reshape(self.shape)), found.jac


def _like(rows: Floats, shape: tuple[int, int], rng: np.random.Generator) -> Floats:
    """Standard normals (d, *shape) that are correlated over assets as the columns of `rows` (n, d) are."""
    rows = rows / (np.linalg.norm(rows, axis=0) + 1e-12)
    values, vectors = np.linalg.eigh(rows.T @ rows)
    root = (vectors * np.sqrt(np.abs(values))) @ vectors.T
    return np.tensordot(root, rng.standard_normal((len(root), *shape)), axes=1)


def _own_precision(own: Floats) -> Floats:
    return (_FREEDOM + 1) / (_FREEDOM + own**2)


class Whitening:
    """A square root of the posterior's covariance. Assets meet only in the shared part, so it costs little for each."""

    def __init__(
        self, information: Floats, design: Floats, shared_sd: Floats, own_sd: Floats, point: Floats
    ) -> None:
        size = own_sd.shape[1]
        # Each asset's coordinates by the shared part: (d, coordinates, 2 x coordinates).
        spread = np.concatenate([design[:, k, None, None] * np.diag(shared_sd[k]) for k in range(2)], axis=2)
        own = information * own_sd[:, None] * own_sd[:, :, None]
        own += _own_precision(point[2:])[:, None] * np.eye(size)
        cross = own_sd[:, :, None] * (information @ spread)
        self._follow = -np.linalg.solve(own, cross)
        shared = np.eye(2 * size) + (spread.mT @ information @ spread + cross.mT @ self._follow).sum(axis=0)
        self._own_root = np.linalg.inv(np.linalg.cholesky(own)).mT
        self._shared_root = np.linalg.inv(np.linalg.cholesky(shared)).T

    def colour(self, white: Floats) -> Floats:
        shared = self._shared_root @ white[:2].ravel()
        return np.vstack(
            [shared.reshape(2, -1), np.matvec(self._own_root, white[2:]) + self._follow @ shared]
        )

    def pull_back(self, gradient: Floats) -> Floats:
        shared = gradient[:2].ravel() + np.vecmat(gradient[2:], self._follow).sum(axis=0)
        return np.vstack(
            [(shared @ self._shared_root).reshape(2, -1), np.vecmat(gradient[2:], self._own_root)]
        )
