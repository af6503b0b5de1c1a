"""The log posterior, its gradient and the samplers: built for speed, to about 0.01 in a total log-likelihood."""
