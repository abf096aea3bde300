"""The one exception for bad input, and the size limits that raise it."""

MAX_CELLS = 50_000_000
"""Annuli times time bins in one binned halo."""

MAX_ANNULI = 100_000

MAX_PHOTONS = 100_000_000
"""Photons in one simulated campaign."""

MAX_SHAPES = 100_000
"""Shapes in one region."""


class InputError(ValueError):
    """A file or an option cannot be used. The message names the cause and the remedy."""


def check_limit(amount: float, limit: int, what: str, remedy: str) -> None:
    """Refuse work that would exhaust the machine, before starting it."""
    if not amount <= limit:
        raise InputError(f"{amount:,.0f} {what} is over the limit of {limit:,}. {remedy}")


def check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(str, choices))}, not {value!r}.")
