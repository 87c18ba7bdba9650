"""Argument checks shared by the algebra."""

from numbers import Integral

from ...errors import InputError


def whole_number(value: object, what: str, least: int = 0, below: int | None = None) -> int:
    """Return `value` as an int, or say why it cannot be `what`."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        number = int(value)
        if number >= least and (below is None or number < below):
            return number
    allowed = f"of at least {least}" if below is None else f"from {least} to {below - 1}"
    raise InputError(f"{what} must be an integer {allowed}, not {value!r}")
