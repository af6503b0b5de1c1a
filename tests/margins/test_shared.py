"""Margins that share their news, against the equations written out, differences and quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from tests.support.market import NEW_YORK, business_days, garch_returns, session_times
from trustcore.kernels import shared_volatility as columns
from trustcore.margins.shared import anniversaries, prior
from trustcore.margins.shared.fitting import fit_book
from trustcore.margins.shared.margin import book_paths, step_book
from trustcore.margins.two_piece_t import TwoPieceT, shape_constants

NAMES = ["shared_t", "shared_t", "shared_ar_t"]
MARKET = np.array([[0.5, 0.9], [0.4, 0.8], [-0.33, -0.7]])


def two_piece(skew, lower_nu, upper_nu):
    """The density about the mode, from SciPy's t with each half scaled to meet the other there."""
    halves = stats.t(lower_nu, scale=np.exp(-skew)), stats.t(upper_nu, scale=np.exp(skew))
    heights = [half.pdf(0) for half in halves]
    mass = (1 / heights[0] + 1 / heights[1]) / 2
    return lambda x: np.where(x < 0, halves[0].pdf(x) / heights[0], halves[1].pdf(x) / heights[1]) / mass


def integral(function, low, high):
    return integrate.tanhsinh(function, low, high).integral


@pytest.mark.parametrize("shape", [(0.0, 5.0, 5.0), (-0.3, 2.5, 30.0), (0.6, 400.0, 3.0)])
def test_the_two_piece_t_against_quadrature(shape):
    density, found = two_piece(*shape), TwoPieceT(shape_constants(*np.array(shape)))
    mean = integral(lambda x: x * density(x), [-np.inf, 0], [0, np.inf]).sum()
    sizes = np.array([0.01, 0.7, 4.0, 12.0])
    below, above = integral(density, -np.inf, -sizes), integral(density, sizes, np.inf)
    points = np.concatenate([-sizes, sizes])
    scores = np.concatenate([special.logit(below), -special.logit(above)])
    assert_allclose(found.logpdf(points - mean), np.log(density(points)), atol=1e-8)
    assert_allclose(found.score(points - mean), scores, atol=1e-6)
    assert_allclose(found.value(scores), points - mean, rtol=1e-5, atol=1e-5)


def test_the_two_piece_t_keeps_its_power_laws_where_probabilities_underflow():
    found = TwoPieceT(shape_constants(*np.array([0.2, 3.0, 8.0])))
    values = 10.0 ** np.arange(10, 300, 20)
    for side, nu in ((-1, 3.0), (1, 8.0)):
        scores = found.score(side * values)
        assert_allclose(np.diff(scores), side * nu * 20 * np.log(10), rtol=1e-8)
        assert_allclose(found.value(scores), side * values, rtol=1e-7)


@pytest.fixture(scope="module")
def awkward():
    """Coordinates with every effect switched on, and cells with holes, openings and a row of nothing."""
    rng = np.random.default_rng(0)
    centre, spread = np.array([own[:2] for own in prior.DAILY.values()]).T
    cells = rng.normal(size=(60, 3, columns.INPUTS))
    cells[..., columns.LIVE] = rng.random((60, 3)) > 0.2
    cells[30, :, columns.LIVE] = 0
    cells[..., columns.OPENING] = rng.random((60, 3)) < 0.2
    return centre + spread * rng.normal(size=(3, len(centre))), cells


def plain_filter(parameters, state, cells):
    """Each cell's location and scale, and the live cells' log-likelihood."""
    own = parameters.T
    parts, last, last_market = state[:, : columns.PARTS].copy(), 0.0, 0.0
    reactions = parameters[:, columns.REACTIONS :].reshape(3, columns.PARTS, -1)
    found, total = [], 0.0
    for row in cells:
        live, effects = row[:, columns.LIVE] > 0, row[:, columns.OPENING :]
        known = (parameters[:, columns.SIZES : columns.SHAPES] * effects).sum(axis=1)
        scale = np.exp((own[columns.LEVEL] + row[:, columns.LOG_FACTOR] + known + parts.sum(axis=1)) / 2)
        echo = own[columns.OWN_LAG] * last + own[columns.MARKET_LAG] * last_market
        location = own[columns.MEAN] + own[columns.SLOPE] * row[:, columns.LAGGED] + scale * echo
        found.append([location, scale])
        if not live.any():
            continue
        residual, damping = (row[:, columns.VALUE] - location) / scale, own[columns.DAMPING]
        for at in np.flatnonzero(live):
            shapes = parameters[at, columns.SHAPES : columns.PERSISTENCES].reshape(2, -1)
            total += TwoPieceT(shapes[int(effects[at, 0])]).logpdf(residual[at]) - np.log(scale[at])
        last = live * residual * np.sqrt((1 + damping) / (1 + damping * residual**2))
        last_market = MARKET[:, 0] @ last / max(MARKET[live].prod(axis=1).sum(), 0.5)
        news = np.mean(last[live] ** 2 - 1)
        signals = np.where(live, last**2 - 1, news), np.where(live, last, MARKET[:, 1] * last_market)
        signals = np.column_stack([*signals, [news] * 3, [last_market] * 3])
        parts = parameters[:, columns.PERSISTENCES : columns.REACTIONS] * parts + np.matvec(
            reactions, signals
        )
    return np.array(found), total


def compiled(coordinates, cells):
    parameters, state = prior.kernel_parameters(coordinates, MARKET), prior.first_state(coordinates)
    records, by, by_state = np.empty((60, 3, columns.RECORDS)), 0 * parameters, 0 * state
    columns.filter_book(parameters, state, cells, records)
    total = columns.book_gradient(parameters, cells, records, by, by_state)
    return records, total, prior.pull_back(coordinates, parameters, by, by_state)


def test_the_filter_and_its_likelihood_match_a_plain_twin(awkward):
    coordinates, cells = awkward
    records, total, _ = compiled(coordinates, cells)
    expected, expected_total = plain_filter(
        prior.kernel_parameters(coordinates, MARKET), prior.first_state(coordinates), cells
    )
    assert_allclose(records[..., [columns.LOCATION, columns.SCALE]], expected.mT, rtol=1e-9, atol=1e-12)
    assert total == pytest.approx(expected_total, rel=1e-9)


def test_the_gradient_matches_differences(awkward):
    coordinates, cells = awkward
    steps = 1e-6 * np.eye(coordinates.size).reshape(-1, *coordinates.shape)
    rises = [
        compiled(coordinates + step, cells)[1] - compiled(coordinates - step, cells)[1] for step in steps
    ]
    assert_allclose(compiled(coordinates, cells)[2].ravel(), np.array(rises) / 2e-6, rtol=1e-5, atol=1e-5)


def book(times):
    common = garch_returns(len(times), 0, alpha=0.15, beta=0.8)
    values = np.column_stack([common * (1 + garch_returns(len(times), seed) * 60) for seed in (1, 2, 3)])
    values[:, 2] = 20 - 50 * values[:, 2].cumsum()
    return values


@pytest.mark.parametrize("times", [business_days(520), session_times(20)], ids=["daily", "intraday"])
def test_paths_are_the_values_whose_scores_the_filter_finds(times, monkeypatch):
    # A path's own jumps do not lower the month's marks. The horizon study measures that shortcut.
    monkeypatch.setattr(anniversaries, "_BY_LAG", np.append(np.zeros(30), anniversaries._BY_LAG[30:]))
    values, timezone = book(times), NEW_YORK if len(set(times.astype("datetime64[D]"))) < 100 else "UTC"
    margins = fit_book(NAMES, values[:490], times[:490], timezone, [True] * 3)
    margins = step_book(margins, values[:490], times[:490])[0]
    scores = 2 * np.random.default_rng(0).logistic(size=(3, 30, 3))
    for path, expected in zip(book_paths(margins, scores, times[490:]), scores, strict=True):
        assert_allclose(step_book(margins, path, times[490:])[1], expected, atol=1e-5)


def test_a_bad_tick_sets_no_parameter_but_a_series_of_spikes_does():
    times, tails = session_times(20), []
    for spikes in ([], [101], [101, 203, 305, 407]):
        values = book(times)
        values[spikes, 0] = 4.6
        margin = fit_book(NAMES, values, times, NEW_YORK, [True] * 3)[0]
        assert any("did not count" in warning for warning in margin.warnings) == (len(spikes) == 1)
        tails.append(margin.parameters["upper_nu"])
    assert tails[1] == pytest.approx(tails[0], rel=0.1) and tails[2] < 0.9 * tails[0]


def test_one_assets_shock_widens_the_others():
    times = business_days(501)
    values = book(times)
    margins = fit_book(NAMES, values[:499], times[:499], "UTC", [True] * 3)
    widths = []
    for shock in (-0.001, -0.1):
        values[499, 0] = shock
        after = step_book(margins, values[:500], times[:500])[0]
        widths.append(np.ptp(after[1].predict(times[500]).value([-3.0, 3.0])))
    assert widths[1] > 1.03 * widths[0]
