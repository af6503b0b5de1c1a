"""Checks of single arguments and request fields, with messages that name the field."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

from trustcore.errors import InputError


def check_choice(field: str, value: Any, choices: Sequence[Any]) -> None:
    if not any(value == choice and type(value) is type(choice) for choice in choices):
        raise InputError(f"{field} must be one of {', '.join(map(str, choices))}, not {value!r}.")


def check_count(field: str, value: Any, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{field} must be a whole number of at least {least}, not {value!r}.")


def check_optional_count(field: str, value: Any, least: int) -> None:
    if value is not None:
        check_count(field, value, least)


def finite_number(field: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{field} must be a finite number, not {value!r}.")
    return float(value)


def probability(field: str, value: Any) -> float:
    if not 0.0 < finite_number(field, value) < 1.0:
        raise InputError(f"{field} must lie strictly between 0 and 1, not {value!r}.")
    return float(value)
