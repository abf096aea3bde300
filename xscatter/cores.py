"""Independent steps, shared among spare cores. Their results are the same, to the last bit, on any number of cores.

The matrices of a fit are small, so the threads of BLAS, the library that multiplies them, only get in each other's way.
They would also change how sums are rounded. So BLAS is kept to one thread while a public function runs.
"""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache, lru_cache, partial, wraps
from itertools import islice
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

from xscatter.errors import Arguments, Result, as_count

if TYPE_CHECKING:
    from concurrent.futures import Future, ThreadPoolExecutor

Item = TypeVar("Item")

MOST_CORES = 4
"""Between the steps that can be shared lies Python, which only one thread can run. So more would mostly wait."""
_LARGE_BYTES = (1 << 25) - (1 << 16)
"""Just under the size of the largest block that glibc will learn to keep."""


class _Cores(NamedTuple):
    number: int
    helpers: ThreadPoolExecutor | None
    """A thread for each but the caller's."""


_NOT_CHOSEN = _Cores(number=1, helpers=None)
_cores: ContextVar[_Cores] = ContextVar("cores", default=_NOT_CHOSEN)


def allowed_cores() -> int:
    """Those that this process may run on, and no more than OMP_NUM_THREADS, which batch queues set."""
    present = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return max(1, min(present, MOST_CORES, int(asked) if asked.isdecimal() else MOST_CORES))


@contextmanager
def using_cores(count: int) -> Iterator[None]:
    """Within this block, this module's functions keep up to `count` cores busy."""
    from concurrent.futures import ThreadPoolExecutor  # which --help need not wait for

    helpers = ThreadPoolExecutor(count - 1, "xscatter") if count > 1 else None
    token = _cores.set(_Cores(number=count, helpers=helpers))
    try:
        yield
    finally:
        _cores.reset(token)
        if helpers:  # after an error or Ctrl-C, a helper stops as soon as it has anything to share out
            helpers.shutdown(cancel_futures=True)


class _OneBlasThread:
    """A block in which BLAS has one thread. That setting is the whole process's, so the last to leave restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._before: dict[str, tuple[Any, int]] = {}

    def __enter__(self) -> None:
        with self._lock:
            for library in _blas_libraries(len(sys.modules)):
                if (threads := library.get_num_threads()) != 1:
                    self._before.setdefault(library.filepath, (library, threads))
                    _set_threads(library, 1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            while self._before and not self._users:
                _set_threads(*self._before.popitem()[1])


_one_blas_thread = _OneBlasThread()


def _set_threads(library: Any, threads: int) -> None:
    """Newer versions of threadpoolctl heed only the thread that set this last, until it gives up that right."""
    library.set_num_threads(threads)
    if hasattr(library, "clear_controlling_thread"):
        library.clear_controlling_thread()


@lru_cache(maxsize=1)
def _blas_libraries(modules_loaded: int) -> list[Any]:
    """numpy and scipy each bring their own. They are slow to find, so they are sought again only after an import."""
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def with_one_blas_thread(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a public function that computes. The caller's setting is restored afterwards."""

    @wraps(function)
    def call(*positional: Arguments.args, **named: Arguments.kwargs) -> Result:
        with _one_blas_thread:
            return function(*positional, **named)

    return call


def on_cores(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Run a public function as the program would: on its argument `cores`, or else on those in use or allowed.

    This includes `with_one_blas_thread`, and `inputs.traced` includes this.
    """
    limited = with_one_blas_thread(function)

    @wraps(function)
    def call(*positional: Arguments.args, **named: Arguments.kwargs) -> Result:
        asked = named.get("cores")
        if asked is None and _cores.get() is not _NOT_CHOSEN:
            return limited(*positional, **named)
        _keep_freed_arrays()
        with using_cores(allowed_cores() if asked is None else as_count("cores", asked, least=1)):
            return limited(*positional, **named)

    return call


@cache
def _keep_freed_arrays() -> None:
    """Once glibc has seen a large block freed, it keeps smaller ones for reuse, which saves a tenth of a fit's time.

    The block is never touched, so it takes no memory. This runs only once, because a second block would reuse kept
    memory, which is slow to fill with zeros.
    """
    bytes(_LARGE_BYTES)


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
