"""Loading every compiled kernel ahead of time, so that no request or job waits for the compiler."""

import numpy as np

from trustcore import distributions, margins
from trustcore.inference import fit_copula


def warm_up(sampler: bool) -> None:
    """A worker needs the `sampler` too; the API does not."""
    margins.warm_up()
    distributions.warm_up()
    if sampler:
        uniforms = np.random.default_rng(0).uniform(0.01, 0.99, (40, 2))
        fit_copula(uniforms, q=1, seed=0, chains=1, warmup=10, draws=10, threads=1)
