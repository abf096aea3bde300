"""Spare cores are used where they are offered, and change no result."""

import threading
import weakref
from contextlib import suppress

import numpy as np
import pytest

import xscatter
from tests.support import FIXTURES
from xscatter import cores
from xscatter.cli.main import main

PATIENCE = 30
"""Seconds. Only a failing test waits this long."""


def test_steps_run_at_once_and_come_back_in_order():
    all_started = threading.Barrier(3, timeout=PATIENCE)

    def step(item):
        all_started.wait()
        return 2 * item

    with cores.using_cores(3):
        assert cores.side_by_side(step, iter([1, 2, 3])) == [2, 4, 6]
        assert cores.side_by_side(step, []) == []


def test_steps_may_share_out_steps_of_their_own():
    with cores.using_cores(2):
        table = cores.side_by_side(lambda row: cores.side_by_side(lambda column: row * column, range(9)), range(9))
    assert table == np.outer(range(9), range(9)).tolist()


def test_the_first_items_error_is_raised_though_a_later_one_failed_sooner():
    later_failed = threading.Event()

    def step(item):
        if item == "first":
            assert later_failed.wait(PATIENCE)
        later_failed.set()
        raise ValueError(item)

    with cores.using_cores(2), pytest.raises(ValueError, match="first"):
        cores.side_by_side(step, ["first", "later"])


def test_a_helper_keeps_the_callers_numpy_settings():
    both_started = threading.Barrier(2, timeout=PATIENCE)

    def step(_):
        both_started.wait()
        return np.geterr()["over"]

    with cores.using_cores(2), np.errstate(over="raise"):
        assert cores.side_by_side(step, range(2)) == ["raise", "raise"]


def test_a_helper_stops_when_its_caller_is_interrupted():
    started, rounds = threading.Event(), []

    def step(item):
        if item == "caller":
            assert started.wait(PATIENCE)
            raise KeyboardInterrupt
        while len(rounds) < 100 * PATIENCE:
            started.set()
            rounds.append(cores.side_by_side(threading.Event().wait, [0.005, 0.005]))

    with suppress(KeyboardInterrupt), cores.using_cores(2):
        cores.side_by_side(step, ["caller", "helper"])
    assert len(rounds) < 100 * PATIENCE


def test_finished_steps_keep_no_arrays_while_the_helper_is_busy():
    started, finished = threading.Event(), threading.Event()

    def step(item):
        if item == "helper":
            started.set()
            return finished.wait(PATIENCE)
        assert started.wait(PATIENCE)
        arrays = list(map(weakref.ref, cores.side_by_side(np.asarray, [np.zeros(3), np.ones(3)])))
        kept = [array() is not None for array in arrays]
        finished.set()
        return kept

    with cores.using_cores(2):
        assert cores.side_by_side(step, ["caller", "helper"]) == [[False, False], True]


def test_the_next_item_is_made_while_this_one_is_used_and_no_sooner():
    made = [threading.Event() for _ in range(3)]

    def items():
        for event, item in zip(made, [None, 0, "last"], strict=True):
            event.set()
            yield item
        raise OSError("cut short")

    with cores.using_cores(2):
        stream = cores.ahead(items())
        assert next(stream) is None
        assert made[1].wait(PATIENCE)
        assert not made[2].is_set()
        assert [next(stream), next(stream)] == [0, "last"]
        with pytest.raises(OSError, match="cut short"):
            next(stream)


@pytest.mark.parametrize(
    ("present", "asked", "expected"),
    [(3, "", 3), (64, "", 4), (64, "99", 4), (3, "1", 1), (3, " 2,1", 2), (3, "0", 1), (3, "many", 3), (1, "4", 1)],
)
def test_the_cores_allowed(monkeypatch, present, asked, expected):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(present), raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    assert cores.allowed_cores() == expected


def test_the_program_starts_helpers_and_the_library_does_not(monkeypatch, tmp_path):
    started, start = [], threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda thread: (started.append(thread), start(thread)))
    monkeypatch.setattr(cores, "allowed_cores", lambda: 2)
    xscatter.bin_events(xscatter.read_campaign(FIXTURES / "campaign")).write(tmp_path / "library.fits")
    assert not started
    assert main(["bin", str(FIXTURES / "campaign"), "-o", str(tmp_path / "program.fits")]) == 0
    assert [thread.is_alive() for thread in started] == [False]
    assert (tmp_path / "program.fits").read_bytes() == (tmp_path / "library.fits").read_bytes()
