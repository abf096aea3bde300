"""Small Galactic skies, drawn photon by photon from the formula, with no code of the package's but its reader."""

import numpy as np

import xscatter
from tests.support import SOURCE, START, delay, to_sky

SOURCE_PC = 8000.0
HALF_FIELD = 200.0


def flickering(seed, timescale=2500.0, amplitude=0.7, rate=4.0):
    """A damped random walk in ln(rate), as a function of seconds from the start."""
    rng, step = np.random.default_rng(seed), timescale / 25
    time = np.arange(-2e6, 1e5, step)
    memory, kicks, walk = np.exp(-step / timescale), rng.normal(size=len(time)), np.zeros(len(time))
    for index in range(1, len(time)):
        walk[index] = memory * walk[index - 1] + np.sqrt(1 - memory**2) * kicks[index]
    return time, rate * np.exp(amplitude * walk - amplitude**2 / 2)


def scattered(rng, curve, good, distance, *, source_pc=SOURCE_PC, core=150.0, accept=None):
    """One trial photon for each dust distance given, emitted where the curve says and kept if it arrives in time.

    The phase function is the paper's, with its median at `core` arcsec. `distance` may be a function of position.
    """
    time, rate = curve
    count = len(distance)
    total = np.append(0, np.cumsum(np.diff(time) * (rate[1:] + rate[:-1]) / 2))
    emitted = np.interp(rng.uniform(0, total[-1], count), total, time)
    share, turn = rng.uniform(size=count), rng.uniform(0, 2 * np.pi, count)
    radius = core * np.sqrt(share / (1 - share)) * (1 - distance / source_pc)
    west, north = radius * np.cos(turn), radius * np.sin(turn)
    if accept:
        keep, distance = accept(rng, west, north, distance)
        radius = np.where(keep, radius, np.inf)
    arrival = emitted + delay(distance / (1 - distance / source_pc), np.minimum(radius, 1e4))
    keep = (radius < HALF_FIELD) & np.any((arrival[:, None] > good[:, 0]) & (arrival[:, None] < good[:, 1]), axis=1)
    return np.vstack([arrival[keep], np.array([west, north])[:, keep] + rng.normal(0, 0.35, (2, keep.sum()))])


def lit_by_a_lasting_source(rng, curve, length, distance):
    """The same for a source that is always on: arrivals are drawn first, and thinned by its rate when they left."""
    time, rate = curve
    share, turn = rng.uniform(size=len(distance)), rng.uniform(0, 2 * np.pi, len(distance))
    radius = 150.0 * np.sqrt(share / (1 - share)) * (1 - distance / SOURCE_PC)
    arrival = rng.uniform(0, length, len(distance))
    emitted = arrival - delay(distance / (1 - distance / SOURCE_PC), np.minimum(radius, HALF_FIELD))
    keep = (radius < HALF_FIELD) & (rng.uniform(0, CEILING, len(distance)) < np.interp(emitted, time, rate))
    offsets = (radius * [np.cos(turn), np.sin(turn)])[:, keep] + rng.normal(0, 0.35, (2, keep.sum()))
    return np.vstack([arrival[keep], offsets])


CEILING = 40.0
"""A rate that `flickering` all but never reaches."""


def observed(rng, parts, good, curve=None, background=2e-7, radii=(3, HALF_FIELD), **binning):
    """A binned halo of these photons, with an even background and the source itself."""
    seconds = np.diff(good).ravel()

    def times(count):
        which = rng.choice(len(good), count, p=seconds / seconds.sum())
        return good[which, 0] + rng.uniform(0, 1, count) * seconds[which]

    count = rng.poisson(background * seconds.sum() * 4 * HALF_FIELD**2)
    parts = [*parts, np.vstack([times(count), rng.uniform(-HALF_FIELD, HALF_FIELD, (2, count))])]
    if curve is not None:
        time = times(rng.poisson(CEILING * seconds.sum()))
        time = time[rng.uniform(0, CEILING, len(time)) < np.interp(time, *curve)]
        parts.append(np.vstack([time, rng.normal(0, 0.35, (2, len(time)))]))
    time, west, north = np.hstack(parts)
    ra, dec = to_sky(west, north)
    events = xscatter.observation_from_table(
        {"time": START + time, "ra": ra, "dec": dec}, target=SOURCE, good_times=START + good
    )
    return xscatter.bin_events(events, recenter=False, radii=list(radii), **binning)


def binary_behind(clouds, haze=0.0, seed=0, length=3e4, more=()):
    """A flickering source behind clouds of (distance, thickness, optical depth), and even haze of some depth."""
    rng, curve = np.random.default_rng([seed, 1]), flickering(seed)
    trials = CEILING * length
    distance = [rng.normal(centre, thickness, rng.poisson(depth * trials)) for centre, thickness, depth in clouds]
    distance = np.concatenate([*distance, rng.uniform(0, SOURCE_PC, rng.poisson(haze * trials))])
    distance = distance[(distance > 0) & (distance < SOURCE_PC)]
    return observed(rng, [lit_by_a_lasting_source(rng, curve, length, distance), *more], np.array([[0, length]]), curve)


DAY = 86400.0
EPOCHS = np.array([[0, 3e3], [DAY, DAY + 3e3], [3 * DAY, 3 * DAY + 3e3]])


def outburst(seed=0):
    """Three flares, two to four days before the first epoch: the true curve, and what a monitor saw of four years."""
    rng = np.random.default_rng([seed, 2])
    time = np.arange(-5 * DAY, 0, 300.0)
    rate = sum(height * np.exp(-0.5 * ((time - at * DAY) / 6e3) ** 2) for at, height in ((-4, 1), (-3.1, 3), (-2, 2)))
    seen = np.arange(-1000 * DAY, 400 * DAY, 3600.0)
    seen = seen[(np.abs(seen + 1.2 * DAY) > 0.4 * DAY) & (rng.uniform(size=len(seen)) < 0.9)]
    reading = 0.6 + 2 * np.interp(seen, time, rate, 0, 0) + rng.normal(0, 0.1, len(seen))
    return (time, rate), xscatter.LightCurve(START + seen, 3600.0, reading, 0.1, "monitor")


def after_an_outburst(distances, seed=0, epochs=EPOCHS, photons=6e5):
    rng, (curve, monitor) = np.random.default_rng([seed, 3]), outburst(seed)
    parts = [scattered(rng, curve, epochs, np.full(int(photons), float(one)), core=400.0) for one in distances]
    return observed(rng, parts, epochs), monitor


def pulls(screens, truths):
    """Each screen's error in units of its own sigma."""
    assert len(screens) == len(truths), screens
    return [(s.distance_pc - truth) / (np.ptp(s.interval68_pc) / 2) for s, truth in zip(screens, truths, strict=True)]
