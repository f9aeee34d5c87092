"""The errors that a user can mend. Their messages name the cause and the remedy."""

import math
import numbers


class InputError(ValueError):
    """Bad input or usage. Commands print the message and exit with status 2."""


class NoPoseError(RuntimeError):
    """Valid input that holds no trustworthy pose. Commands exit with status 1."""


def check_choice(what: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"Unknown {what} {value!r}. Choose one of: {', '.join(choices)}.")


def check_positive(name: str, value: float) -> None:
    if not (isinstance(value, numbers.Real) and 0 < value < math.inf):
        raise InputError(f"{name} must be a positive, finite number, not {value!r}.")


def check_count(name: str, value: int, least: int = 0) -> None:
    if not (isinstance(value, numbers.Integral) and value >= least):
        raise InputError(f"{name} must be a whole number from {least} up, not {value!r}.")
