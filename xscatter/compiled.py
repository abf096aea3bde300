"""The one way in which inner loops are compiled."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from numba import njit
from numba.core import event

from xscatter.progress import compiling


class _CompilationWatch(event.Listener):
    """One loop's compilation starts that of the loops that it calls."""

    depth = 0

    def on_start(self, _: event.Event) -> None:
        self.depth += 1
        compiling.set()

    def on_end(self, _: event.Event) -> None:
        self.depth -= 1
        if not self.depth:
            compiling.clear()


event.register("numba:compile", _CompilationWatch())


def compiled(function: Callable[..., Any] | None = None, *, fastmath: bool = True, inline: bool = False) -> Any:
    """Compile a loop with numba, and keep the machine code on disk for the next run where that is possible.

    Use as ``@compiled``, or as ``@compiled(fastmath=False)`` for a loop that meets NaN or infinity. The loop
    releases the GIL, and dividing by zero gives infinity, as in numpy. ``inline=True`` is for a step of another
    loop that takes many arrays, which cost more to pass than to use.
    """
    if function is None:
        return partial(compiled, fastmath=fastmath, inline=inline)
    options: dict[str, Any] = {"fastmath": fastmath, "error_model": "numpy", "nogil": True}
    options["inline"] = "always" if inline else "never"
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:  # neither the package's folder nor the home can be written: compile in every run
        return njit(**options)(function)
