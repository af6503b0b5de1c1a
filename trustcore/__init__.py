"""The TrUST distribution and copula: densities, Bayesian fits and forecasts, on arrays."""
