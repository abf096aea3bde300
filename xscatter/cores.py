"""Independent steps, shared among spare cores. Their results are the same, to the last bit, on any number of cores.

Only the ``xscatter`` program offers spare cores. In a user's script, which may have plans of its own for them,
every step runs in the thread that called it.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import partial
from itertools import islice
from typing import Generic, NamedTuple, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

MOST_CORES = 4
"""Between the steps that can be shared lies Python, which only one thread can run. So more would mostly wait."""


class _Cores(NamedTuple):
    number: int
    helpers: ThreadPoolExecutor | None
    """A thread for each but the caller's."""


_ONE_CORE = _Cores(number=1, helpers=None)
_cores: ContextVar[_Cores] = ContextVar("cores", default=_ONE_CORE)


def allowed_cores() -> int:
    """Those that this process may run on, and no more than OMP_NUM_THREADS, which batch queues set."""
    present = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return max(1, min(present, MOST_CORES, int(asked) if asked.isdecimal() else MOST_CORES))


@contextmanager
def using_cores(count: int) -> Iterator[None]:
    """Within this block, this module's functions keep up to `count` cores busy."""
    helpers = ThreadPoolExecutor(count - 1, "xscatter") if count > 1 else None
    token = _cores.set(_Cores(number=count, helpers=helpers))
    try:
        yield
    finally:
        _cores.reset(token)
        if helpers:  # after an error or Ctrl-C, a helper stops as soon as it has anything to share out
            helpers.shutdown(cancel_futures=True)


def side_by_side(step: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """The step's result for each item, in order. No step may change what another reads or writes.

    Helpers work back from the last item and the caller on from the first. It waits only for a step that has
    begun, so steps may themselves call this.
    """
    tasks = [_Task(partial(step, item)) for item in items]
    try:
        for task in reversed(tasks[1:]):
            task.offer()
        return [task.result() for task in tasks]
    finally:
        for task in tasks:
            task.withdraw()


def in_shares(step: Callable[[int, int], object], most: int) -> None:
    """Call ``step(share, shares)`` for a share on each core, but no more than `most`.

    The calls together must have the same effect, however many shares there are.
    """
    shares = max(1, min(_cores.get().number, most))
    side_by_side(lambda share: step(share, shares), range(shares))


def ahead(items: Iterator[Item]) -> Iterator[Item]:
    """The same items. Each is made while the one before it is being used."""

    def following() -> list[Item]:
        return list(islice(items, 1))

    task = _Task(following)
    while made := task.result():
        task = _Task(following)
        task.offer()
        yield made.pop()


class _Task(Generic[Result]):
    """A step for whichever thread comes to it first.

    A cancelled offer stays in the helpers' queue while they are busy, and keeps its task alive. So the step, with
    all its arrays, waits in a list that is emptied when it runs or is withdrawn.
    """

    def __init__(self, step: Callable[[], Result]) -> None:
        self._waiting = [step]
        self._offer: Future[Result] | None = None

    def offer(self) -> None:
        """A helper keeps the caller's context, which holds numpy's error settings and the record of files read."""
        if helpers := _cores.get().helpers:
            self._offer = helpers.submit(copy_context().run, self._run)

    def result(self) -> Result:
        """From a helper if one has begun it, since an offer cannot then be cancelled. Otherwise it runs here."""
        return self._run() if self._offer is None or self._offer.cancel() else self._offer.result()

    def withdraw(self) -> None:
        if self._offer is None or self._offer.cancel():
            self._waiting.clear()
        self._offer = None

    def _run(self) -> Result:
        return self._waiting.pop()()
