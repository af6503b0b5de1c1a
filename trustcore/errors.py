"""Errors whose messages are written for the user."""


class InputError(ValueError):
    """Data, a parameter or a request that cannot be used. The message names the cause."""
