"""exp and log in plain arithmetic, to a part in 10¹¹.

A compiled loop that calls the system's own takes one number at a time. With these, it takes four or eight.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from xscatter.compiled import compiled

_LN_2 = math.log(2)
_FRACTION_BITS, _BIAS = 52, 1023
"""How a double holds its power of two."""
_LARGEST = 700.0
"""An exponent beyond this is taken as this."""
_BITS_OF_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))


def _reinterpreting(given: Any, wanted: Any) -> Any:
    """A function for compiled code that reads the bits of one type as the other."""

    def generated(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(wanted))

    return intrinsic(lambda context, value: (wanted(given), generated))


_as_bits, _as_number = _reinterpreting(types.float64, types.int64), _reinterpreting(types.int64, types.float64)


@compiled(inline=True)
def exp(x: float) -> float:
    """A power of two, times Taylor's series for what is left."""
    x = min(max(x, -_LARGEST), _LARGEST)
    power = np.floor(x / _LN_2 + 0.5)
    r = x - power * _LN_2
    last_terms = 1 / 120 + r * (1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r / 362880)))
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * last_terms))))
    return float(series * _as_number(np.int64(np.int32(power) + _BIAS) << _FRACTION_BITS))


@compiled(inline=True)
def log(x: float) -> float:
    """Of a positive number. A power of two is taken out, and the rest is the series for 2 artanh((x - 1) / (x + 1))."""
    power = (_as_bits(x) - _BITS_OF_ROOT_HALF) >> _FRACTION_BITS
    rest = _as_number(_as_bits(x) - (power << _FRACTION_BITS))
    s = (rest - 1) / (rest + 1)
    q = s * s
    series = 1 + q * (1 / 3 + q * (1 / 5 + q * (1 / 7 + q * (1 / 9 + q * (1 / 11 + q / 13)))))
    return float(np.int32(power) * _LN_2 + 2 * s * series)
