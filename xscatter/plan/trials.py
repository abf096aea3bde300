"""`run_trials`: many simulated campaigns through the same reduction and fit."""

from __future__ import annotations

import itertools
import json
import math
import multiprocessing
import signal
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from xscatter import units
from xscatter._version import __version__
from xscatter.errors import InputError, check_choice, check_limit
from xscatter.plan import ledger
from xscatter.plan.summary import TrialsResult
from xscatter.plan.trial import AIDS, MAPS, Analysis, run_trial
from xscatter.simulate.presets import load_scenario
from xscatter.simulate.scenario import Scenario
from xscatter.units import Measure

_IN_FLIGHT = 2048
_MOST_TRIALS = 10_000_000


def run_trials(
    scenario: Scenario | str | Path,
    *,
    n: int,
    seed: int,
    method: str | None = None,
    grid: Mapping[str, Sequence[Any]] | None = None,
    search: Measure = None,
    withhold: Sequence[str] = (),
    dust_map: str | None = None,
    bin_options: Mapping[str, Any] | None = None,
    fit_options: Mapping[str, Any] | None = None,
    table: str | Path | None = None,
    overwrite: bool = False,
    jobs: int = 1,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> TrialsResult:
    """Measure bias, spread and coverage on `n` simulated campaigns for each point of a grid.

    The result depends on `seed`, never on `jobs` or `executor`; trial i has the same photons under
    every method. A script that uses `jobs` needs an ``if __name__ == "__main__":`` guard.

    Parameters
    ----------
    method
        ``"likelihood"``, ``"chi2"`` or ``"rings"``. Default: rings for a scenario with a burst.
    grid
        Scenario values to vary, such as ``{"campaign.exposure": ["3Ms", "5Ms"]}``; all combinations run.
    search
        The range of distance as a fraction of the first screen's, or ``"all"``. Default: the paper's
        0.78:1.22 for delays, and all for rings.
    withhold
        Any of ``masks``, ``fov``, ``holes``, ``monitor`` and ``area-factors``, to analyse without them.
    dust_map
        Give the analysis the ``"true"``, a ``"blurred"`` or a ``"wrong"`` map of the dust.
    bin_options, fit_options
        Passed to `bin_events` and to the fit.
    table
        An ECSV file to which each finished trial is added. If it holds this same study, the run resumes.
    executor
        Any `concurrent.futures` executor, in place of `jobs` local processes.
    """
    scenario = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    method = method or ("rings" if scenario.bursts else "likelihood")
    check_choice("method", method, ("likelihood", "chi2", "rings"))
    if method == "rings" and not scenario.bursts:
        raise InputError(f"{scenario.name} has no burst, so it has no rings to fit. Use another method.")
    for aid in withhold:
        check_choice("withhold", aid, AIDS)
    if dust_map is not None:
        check_choice("dust_map", dust_map, MAPS)
    if n < 1 or jobs < 1 or not isinstance(seed, int) or seed < 0:
        raise InputError("The numbers of trials and jobs must be at least 1, and the seed a whole number from 0.")
    search = search if search is not None else "all" if method == "rings" else Analysis.search
    fractions = None if isinstance(search, str) and search == "all" else units.bounds(search, "", "search")
    analysis = Analysis(
        method, fractions, tuple(sorted(withhold)), dust_map, dict(bin_options or {}), dict(fit_options or {})
    )
    axes = dict(grid or {})
    check_limit(n * math.prod(map(len, axes.values())), _MOST_TRIALS, "trials", "Use a coarser grid.")
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    scenarios = [scenario.updated(point) for point in points]
    settings = {"scenario": scenario.to_dict(), "points": points, "analysis": asdict(analysis), "seed": seed}
    study = json.loads(json.dumps(settings | {"xscatter": __version__}, default=str))

    rows = {row[:2]: row for row in _resumed(table, study, overwrite)}
    wanted = [(point, trial) for trial in range(n) for point in range(len(points))]
    tasks = [(scenarios[point], analysis, seed, point, trial) for point, trial in wanted if (point, trial) not in rows]
    with _workers(executor, min(jobs, len(tasks))) as workers:
        for done, row in enumerate(_results(workers, tasks), len(wanted) - len(tasks) + 1):
            rows[row[:2]] = row
            if table:
                ledger.append_row(row, table)
            if progress:
                progress(done, len(wanted))
    if table:
        ledger.write_ledger(rows.values(), study, table, overwrite=True)
    return TrialsResult(tuple(sorted(rows[key] for key in wanted)), study)


def _resumed(path: str | Path | None, study: dict[str, Any], overwrite: bool) -> list[ledger.Row]:
    rows: list[ledger.Row] = []
    if path and Path(path).exists() and not overwrite:
        rows, saved = ledger.read_ledger(path)
        if different := [key for key in study if saved.get(key) != study[key]]:
            raise InputError(
                f"{path} holds another study (it differs in {', '.join(different)}). Choose another name, or pass "
                "--overwrite."
            )
    if path:
        ledger.write_ledger(rows, study, path, overwrite=True)
    return rows


@contextmanager
def _workers(executor: Executor | None, jobs: int) -> Iterator[Executor | None]:
    if executor is not None or jobs <= 1:
        yield executor
        return
    # Workers leave Ctrl-C to the parent, which cancels what has not started.
    pool = ProcessPoolExecutor(
        jobs, multiprocessing.get_context("spawn"), signal.signal, (signal.SIGINT, signal.SIG_IGN)
    )
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _results(executor: Executor | None, tasks: list[tuple[Any, ...]]) -> Iterator[ledger.Row]:
    """Rows as they finish, in any order."""
    if executor is None:
        yield from itertools.starmap(run_trial, tasks)
        return
    waiting, running = iter(tasks), set[Future[ledger.Row]]()
    try:
        while running := running | {
            executor.submit(run_trial, *t) for t in itertools.islice(waiting, _IN_FLIGHT - len(running))
        }:
            finished, running = wait(running, return_when=FIRST_COMPLETED)
            yield from (future.result() for future in finished)
    finally:
        for future in running:
            future.cancel()


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    """An executor on the Dask cluster whose scheduler is at `address`. Its workers need xscatter too."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install xscatter with its dask extra: pip install '.[dask]'"
        ) from None
    try:
        client = Client(address, timeout=20, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answered at {address} ({error}). Check the address.") from None
    with client:
        yield client.get_executor(pure=False)
