"""The boundary: quantities, text and astropy objects become plain numbers here, once."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from xscatter.errors import MAX_ANNULI, InputError, check_limit

if TYPE_CHECKING:
    from datetime import datetime

    from astropy.coordinates import SkyCoord
    from astropy.time import Time

Array: TypeAlias = NDArray[Any]

Measure: TypeAlias = "u.Quantity | str | float | Sequence[Any] | NDArray[Any] | None"
"""A `Quantity`, text such as ``"50ks"``, a bare number in the documented unit, or several of them."""

Position: TypeAlias = "SkyCoord | str | Sequence[float] | u.Quantity"
"""A place on the sky. A pair is ICRS degrees, and text is that or sexagesimal."""

Moment: TypeAlias = "Time | datetime | str | float | u.Quantity"
"""An instant. Text is an ISO date in UTC, or an MJD, JD or mission seconds, as a bare number is."""

Seed: TypeAlias = "int | np.random.SeedSequence | np.random.Generator"

NUMBER = r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
_MEASURE = re.compile(rf"\s*({NUMBER}|inf)\s*(.*?)\s*")
_SPELLINGS = {
    "arcsec": ('"', "''", "arcsec", "arcsecs"),
    "arcmin": ("'", "arcmin", "arcmins"),
    "s": ("s", "sec", "secs", "second", "seconds"),
    "ks": ("ks", "ksec", "ksecs"),
    "min": ("min", "mins", "minute", "minutes"),
    "h": ("h", "hr", "hrs", "hour", "hours"),
    "d": ("d", "day", "days"),
    "yr": ("yr", "yrs", "year", "years"),
    "eV": ("ev",),
    "keV": ("kev",),
    "pc": ("pc",),
    "kpc": ("kpc",),
    "Mpc": ("mpc",),
}
_IN_ANY_CASE = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings}
_BY_CASE = {"msec": "ms", "Msec": "Ms"}
"""A millisecond and a megasecond differ only by a capital."""
_LOOK_ALIKES = {'"': "”“″", "'": "’‘′", "-": "−–－", " ": "\xa0\u202f\u2009\u3000", "+": "＋", ".": "．"}
_TYPOGRAPHY = str.maketrans({alike: mark for mark, alikes in _LOOK_ALIKES.items() for alike in alikes})
_TYPOGRAPHY |= {ord(wide): str(digit) for digit, wide in enumerate("０１２３４５６７８９")}


def plain(text: str) -> str:
    """Undo what word processors and East Asian keyboards do to quotes, signs, digits and spaces."""
    return text.translate(_TYPOGRAPHY)


def _spelled(unit: str) -> str:
    """A unit as astropy spells it."""
    return _BY_CASE.get(unit) or _IN_ANY_CASE.get(unit.lower(), unit)


def seconds_in(unit: str, name: str) -> float:
    """The seconds in a unit of time as files write it. A column "in MJD" is in days, and one "in MET" in seconds."""
    written = {"mjd": "d", "jd": "d", "met": "s"}.get(unit.strip().lower(), unit.strip())
    try:
        return float(u.Unit(_spelled(written)).to("s"))
    except (ValueError, TypeError):
        raise InputError(f"{name}: {unit!r} is not a unit of time. Use one such as s, ks, h or d.") from None


def _split(text: str, unit: str, name: str) -> tuple[float, str]:
    match = _MEASURE.fullmatch(plain(text))
    if not match:
        raise InputError(f"{name}: cannot read {text!r}. Give a number and a unit, such as 5{unit}.")
    return float(match[1]), _spelled(match[2])


def strip(value: Any, unit: str, name: str) -> float:
    """One value in `unit`, from whatever a user gave. A bare number is taken to be in that unit already."""
    given = value
    try:
        if isinstance(value, str):
            number, written = _split(value, unit, name)
            value = number * u.Unit(written) if written else number
        if isinstance(value, bool):
            raise TypeError
        result = float(value.to_value(unit) if isinstance(value, u.Quantity) else value)
    except InputError:
        raise
    except (ValueError, TypeError, OverflowError):
        raise InputError(f"{name}: {given!r} is not a value in {unit or 'plain numbers'}.") from None
    if math.isnan(result):
        raise InputError(f"{name} is not a number.")
    return result


def positive(value: Measure, unit: str, name: str) -> float:
    """Like `strip`, for a value that must be finite and above zero."""
    result = strip(value, unit, name)
    if not 0 < result < math.inf:
        raise InputError(f"{name} must be above zero and finite, not {value}.")
    return result


def _strip_all(values: Any, separator: str, unit: str, name: str) -> list[float]:
    """Several values. In text, a unit on the last also serves those that have none: ``600:940kpc``."""
    if isinstance(values, str):
        parts = [_split(part, unit, name) for part in values.split(separator)]
        values = [f"{number!r} {written or parts[-1][1]}" for number, written in parts]
    elif not np.iterable(values):
        values = [values]
    return [strip(value, unit, name) for value in values]


def bounds(value: Measure, unit: str, name: str) -> tuple[float, float]:
    """A ``low:high`` pair."""
    pair = _strip_all(value, ":", unit, name)
    if len(pair) != 2 or not 0 <= pair[0] < pair[1]:
        raise InputError(f"{name} must be LOW:HIGH with 0 <= LOW < HIGH, not {value}.")
    return pair[0], pair[1]


def velocity_range(value: Measure, name: str) -> tuple[float, float]:
    """Two velocities in km/s, of either sign and in either order, as the lower and the higher."""
    pair = sorted(_strip_all(value, ":", "km/s", name))
    if len(pair) != 2 or pair[0] == pair[1]:
        raise InputError(f"{name} must be two different velocities, such as -80:-60km/s, not {value}.")
    return pair[0], pair[1]


def band(value: Measure) -> tuple[float, float] | None:
    """Energies in keV, or None for ``all``."""
    return None if isinstance(value, str) and value.strip().lower() == "all" else bounds(value, "keV", "energy")


def with_error(value: Measure, unit: str, name: str) -> tuple[float, float]:
    """A value and its standard error, from ``1.7kpc``, ``1.7kpc:0.1kpc``, ``1.7kpc:5%`` or a pair."""
    if isinstance(value, str) and ":" in value:
        first, _, second = value.partition(":")
        written = _split(first, unit, name)[1]
        number, error_unit = _split(second, unit, name)
        if error_unit == "%":
            pair = [strip(first, unit, name), strip(first, unit, name) * number / 100]
        else:
            pair = _strip_all(f"{first}:{number!r} {error_unit or written}", ":", unit, name)
    else:
        pair = _strip_all(value, ":", unit, name)
    centre = positive(pair[0] if pair else value, unit, name)
    error = pair[1] if len(pair) > 1 else 0.0
    if len(pair) > 2 or not 0 <= error < centre:
        raise InputError(f"{name} must be VALUE or VALUE:ERROR with the error the smaller, not {value}.")
    return centre, error


def listed(value: Measure, unit: str, name: str) -> list[float]:
    """Positive values, from a sequence or comma-separated text."""
    return [positive(item, unit, name) for item in _strip_all(value, ",", unit, name)]


def edges(value: Measure, name: str = "radii") -> Array:
    """Annulus edges in arcsec, from a sequence, ``5,10,20`` or ``START:STOP:STEP``."""
    if isinstance(value, str) and ":" in value:
        parts = _strip_all(value, ":", "arcsec", name)
        if len(parts) != 3 or parts[2] <= 0 or parts[1] <= parts[0]:
            raise InputError(f"{name}: a range is START:STOP:STEP, such as 2:100:1, not {value!r}.")
        steps = (parts[1] - parts[0]) / parts[2]
        check_limit(steps, MAX_ANNULI, "annuli", "Use a wider step.")
        result = parts[0] + parts[2] * np.arange(math.floor(steps + 1e-9) + 1)
    else:
        result = np.array(_strip_all(value, ",", "arcsec", name))
        check_limit(len(result) - 1, MAX_ANNULI, "annuli", "Give fewer radii.")
    if len(result) < 2 or result[0] < 0 or np.any(np.diff(result) <= 0) or not result[-1] <= 36_000:
        raise InputError(f"{name} must be two or more increasing angles between 0 and 10 degrees.")
    return result


def position(value: Any) -> tuple[float, float]:
    """ICRS degrees, from a `SkyCoord`, a pair, or text in decimal degrees or sexagesimal."""
    if hasattr(value, "icrs"):
        if value.size != 1:
            raise InputError(f"The source must be one position, not {value.size}.")
        return float(np.ravel(value.icrs.ra.deg)[0]), float(np.ravel(value.icrs.dec.deg)[0])
    parts: Sequence[Any] = plain(value).replace(",", " ").split() if isinstance(value, str) else value
    try:
        if isinstance(value, str) and not (len(parts) == 2 and all(re.fullmatch(NUMBER, p) for p in parts)):
            from astropy.coordinates import SkyCoord

            if len(parts) not in (2, 6):
                raise ValueError
            return position(SkyCoord(" ".join(parts), unit=(u.hourangle, u.deg)))
        ra, dec = (strip(part, "deg", "source") for part in parts)
        if not (0 <= ra <= 360 and abs(dec) <= 90):
            raise ValueError
    except (ValueError, TypeError, u.UnitsError):
        raise InputError(
            f'Cannot read {value!r} as a position. Give "RA DEC", as "10.057 40.835" or "00:40:13.7 +40:50:05".'
        ) from None
    return ra, dec


def generator(seed: Seed) -> np.random.Generator:
    try:
        if seed is None:
            raise TypeError
        return np.random.default_rng(seed)
    except (ValueError, TypeError):
        raise InputError(f"The seed must be a whole number, zero or more, or a Generator; not {seed!r}.") from None


def format_distance(parsecs: float, error: float = 0.0) -> str:
    """A distance in a readable unit, with as many digits as `error` justifies."""
    if not math.isfinite(parsecs):
        return "infinity"
    scale, unit = (1e6, "Mpc") if parsecs >= 1e6 else (1e3, "kpc") if parsecs >= 1e3 else (1.0, "pc")
    if not 0 < error < math.inf:
        return f"{parsecs / scale:.4g} {unit}"
    digits = max(0, 1 - math.floor(math.log10(error / scale)))
    return f"{parsecs / scale:.{digits}f} {unit}"
