"""The estimator of Draine & Bond (2004), sections 7, 8.5 and 8.6."""

from typing import Literal

Gaps = Literal["interpolate", "drop"]
MapMethod = Literal["fixed", "compare"]
