"""Loading every compiled kernel ahead of time, so that no request or job waits for the compiler."""

from trustcore import distributions, inference, margins
from trustcore.dynamics import likelihood
from trustcore.risk import portfolio


def warm_up(sampler: bool) -> None:
    """A worker needs the `sampler` too; the API does not."""
    margins.warm_up()
    distributions.warm_up()
    portfolio.warm_up()
    if sampler:
        inference.warm_up()
        likelihood.warm_up()
