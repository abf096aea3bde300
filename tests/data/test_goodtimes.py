import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from xscatter.data.goodtimes import GoodTimes

pairs = st.lists(st.tuples(st.integers(0, 60), st.integers(0, 60)), max_size=8)
TICKS = np.arange(60) + 0.5


def made(intervals):
    return GoodTimes.of([a for a, _ in intervals], [b for _, b in intervals])


def ticks(intervals):
    return {tick + 0.5 for a, b in intervals for tick in range(a, b)}


def held(times):
    return set(TICKS[times.contains(TICKS)])


@given(pairs, pairs)
def test_algebra_is_that_of_sets(first, second):
    a, b = made(first), made(second)
    assert held(a & b) == ticks(first) & ticks(second)
    assert held(a - b) == ticks(first) - ticks(second)
    assert held(GoodTimes.union([a, b])) == ticks(first) | ticks(second)
    assert a.duration == len(ticks(first))
    assert np.all(np.diff(a.knots) > 0)


@given(pairs, st.floats(0.7, 25))
def test_bins_cover_the_good_time_exactly(intervals, width):
    times = made(intervals)
    for start, stop in (times.split(width), times.cut(-0.3, width)[1:]):
        assert times.within(start, stop) == pytest.approx(stop - start)
        assert np.sum(stop - start) == pytest.approx(times.duration)


def test_bridging_fills_only_short_gaps():
    assert made([(0, 5), (6, 9), (20, 30)]).bridged(2) == made([(0, 9), (20, 30)])
