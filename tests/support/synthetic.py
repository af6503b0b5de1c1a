"""Small synthetic data and quick fits, for tests of the service rather than of the model."""

import numpy as np

ASSETS = ["A", "B", "C"]
QUICK_FIT = {
    "window": 150,
    "seed": 1,
    "model": {"q": 0},
    "sampler": {"chains": 2, "warmup": 100, "draws": 100},
}


def returns(rows, seed=0):
    """Daily times (rows,) and correlated, heavy-tailed returns (rows, 3). A longer sample extends a shorter one."""
    normal = np.random.default_rng(seed).standard_normal((rows, 10))
    values = (
        0.01 * (normal[:, :3] + normal[:, 3:4]) / np.sqrt((normal[:, 4:] ** 2).mean(axis=1, keepdims=True))
    )
    return np.datetime64("2020-01-01", "us") + np.arange(rows) * np.timedelta64(1, "D"), values


def table(times, values):
    return {"assets": ASSETS, "times": [f"{time}Z" for time in times], "values": values.tolist()}
