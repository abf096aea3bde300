"""The telescope's faults, and the answer's independence of how the files were laid out."""

import numpy as np
import pytest

import xscatter
from tests.support import (
    QUICK,
    SOURCE,
    START,
    echoing,
    field,
    in_memory,
    in_small_grids,
    simulated,
    to_sky,
    write_events,
)
from xscatter.data.sky import separation


def plus(events, time, west, north):
    return tuple(np.append(old, new) for old, new in zip(events, (time, west, north), strict=True))


def test_centroid_takes_out_a_pointing_error():
    time, west, north = field()
    (visit,) = xscatter.bin_events(in_memory((time, west + 2.1, north - 1.3))).visits
    assert separation(visit.centre, to_sky(2.1, -1.3)) < 0.03
    assert visit.psf.sigma == pytest.approx(0.35, rel=0.05)


def test_a_source_too_faint_to_centroid_stays_where_it_was_put():
    halo = xscatter.bin_events(in_memory(field(source=6)))
    assert separation(halo.visits[0].centre, SOURCE) < 1e-6
    assert any("too faint" in warning for warning in halo.warnings)


def test_a_young_ring_around_a_dark_source_is_not_taken_for_the_source():
    rng = np.random.default_rng(1)
    place = 3.0 * np.exp(2j * np.pi * rng.random(3000)) + [1, 1j] @ rng.normal(0, 0.35, (2, 3000))
    events = plus(field(source=0), START + rng.uniform(0, 4000, 3000), place.real, place.imag)
    assert separation(xscatter.bin_events(in_memory(events)).visits[0].centre, SOURCE) < 1e-6


def test_a_misplaced_source_on_a_bright_sky_is_not_taken_for_a_ring():
    rng = np.random.default_rng(1)
    west, north = np.hstack([rng.uniform(-12, 12, (2, 40_000)), rng.normal([[3.0], [0.0]], 0.35, (2, 600))])
    events = plus(field(source=0), START + rng.uniform(0, 4000, len(west)), west, north)
    assert separation(xscatter.bin_events(in_memory(events)).visits[0].centre, to_sky(3.0, 0.0)) < 0.5


def test_a_background_flare_is_found_but_stays_in_the_counts():
    rng = np.random.default_rng(1)
    events = plus(field(), START + rng.uniform(4000, 4400, 3000), *rng.uniform(-150, 150, (2, 3000)))
    halo = xscatter.bin_events(in_memory(events))
    flares = halo.visits[0].flares
    assert flares.contains(START + np.array([4010.0, 4390])).all()
    assert flares.duration < 800
    assert halo.events_kept == 27_000
    assert not len(xscatter.bin_events(in_memory(events), cut_flares=False).visits[0].flares)


@pytest.mark.parametrize("flare_counts", [0, 3000])
def test_a_very_bright_ring_is_no_flare_and_hides_none(flare_counts):
    """A ring with 15 times the background's counts grows from 40" to 75", into the outer field."""
    rng = np.random.default_rng(3)
    when, turn = rng.uniform(0, 1e4, 300_000), rng.uniform(0, 2 * np.pi, 300_000)
    radius = np.sqrt(40**2 + when * 0.4) + rng.normal(0, 6, len(when))
    events = plus(field(source=0), START + when, radius * np.cos(turn), radius * np.sin(turn))
    events = plus(events, START + rng.uniform(4000, 4400, flare_counts), *rng.uniform(-150, 150, (2, flare_counts)))
    flares = xscatter.bin_events(in_memory(events), recenter=False).visits[0].flares
    assert flares.contains(START + np.array([4020.0, 4380])).tolist() == [bool(flare_counts)] * 2
    assert flares.duration <= 800 * bool(flare_counts)


@pytest.mark.parametrize("flare_counts", [0, 2500])
def test_a_flare_is_found_on_top_of_a_source_that_lights_the_whole_field(flare_counts):
    """From 6 ks on, the source is four times as bright, and so are its wings, which are as flat as a grating's."""
    rng = np.random.default_rng(5)

    def times(count):
        return START + np.append(rng.uniform(0, 1e4, count), rng.uniform(6e3, 1e4, count * 6 // 5))

    source, wings = times(30_000), times(6000)
    events = plus(field(source=0, background=3000), source, *rng.normal(0, 0.35, (2, len(source))))
    events = plus(events, wings, *rng.uniform(-150, 150, (2, len(wings))))
    events = plus(events, START + rng.uniform(8000, 8400, flare_counts), *rng.uniform(-150, 150, (2, flare_counts)))
    flares = xscatter.bin_events(in_memory(events)).visits[0].flares
    assert flares.contains(START + np.array([8020.0, 8380])).tolist() == [bool(flare_counts)] * 2
    assert flares.duration <= 900 * bool(flare_counts)


def test_an_echo_that_slowly_fills_the_field_is_no_flare():
    """The whole field brightens threefold, unevenly only near the middle, as ahead of a thick cloud's ring."""
    rng = np.random.default_rng(4)
    west, north = rng.uniform(-150, 150, (2, 200_000))
    kept = rng.uniform(size=len(west)) < np.exp(-np.hypot(west, north) / 70)
    when = 1e4 * rng.uniform(size=kept.sum()) ** (1 / 2.5)
    events = plus(field(source=0), START + when, west[kept], north[kept])
    assert not len(xscatter.bin_events(in_memory(events), recenter=False).visits[0].flares)


def test_a_flash_of_the_whole_halo_is_no_flare_though_the_source_is_hidden():
    """The halo is flat over the outer field, as a flare would be, but its bright middle flashes too."""
    rng = np.random.default_rng(5)
    events = field(source=0)
    for (first, last), outer, inner in (((0, 1e4), 0, 20_000), ((4000, 4400), 3000, 3000)):
        events = plus(events, START + rng.uniform(first, last, outer), *rng.uniform(-150, 150, (2, outer)))
        events = plus(events, START + rng.uniform(first, last, inner), *rng.uniform(-30, 30, (2, inner)))
    events = np.array(events)[:, np.hypot(*events[1:]) > 5]
    assert not len(xscatter.bin_events(in_memory(events), recenter=False).visits[0].flares)


@pytest.mark.parametrize("kind", ["steady", "prompt halo", "echo"])
def test_the_sources_own_flare_is_not_a_background_flare(kind):
    rng, events = np.random.default_rng(2), field()
    turn = rng.uniform(0, 2 * np.pi, 3000)
    if kind == "prompt halo":
        events = plus(events, START + rng.uniform(4000, 4400, 3000), *rng.uniform(-150, 150, (2, 3000)))
        events = plus(events, START + rng.uniform(4000, 4400, 30_000), *rng.normal(0, 0.35, (2, 30_000)))
    elif kind == "echo":
        events = plus(events, START + rng.uniform(4000, 4400, 3000), 120 * np.cos(turn), 120 * np.sin(turn))
    assert not len(xscatter.bin_events(in_memory(events)).visits[0].flares)


def test_detect_finds_the_neighbours_and_neither_the_target_nor_the_streak():
    changes = {"instrument": {"neighbours": 5, "neighbour_rate": 5e-3, "streak": True, "frame_time": 0.44104}}
    simulation, unmasked = simulated(changes, masks=None)
    truth = [(shape.x[0], shape.y[0]) for shape in simulation.neighbours.drawn()]
    found = [(c.center.ra.deg, c.center.dec.deg) for c in xscatter.detect_sources(simulation.observations)]
    assert len(found) == 5
    assert max(min(separation(true, one) for one in found) for true in truth) < 1
    assert unmasked.neighbours
    assert not xscatter.bin_events(simulation.observations, auto_mask=True).neighbours


def test_the_streak_is_masked_from_the_roll_angle():
    changes = QUICK | {"screens": [], "instrument.wings": False, "instrument.background": 1e-8}
    changes |= {"instrument.streak": True, "instrument.frame_time": 0.44104}
    kept, masked = (simulated(changes, streak=choice, radii="10,100")[1] for choice in ("model", "mask"))
    assert masked.counts.sum() < 0.03 * kept.counts.sum()
    assert kept.area[0] - masked.area[0] == pytest.approx(2 * 90 * 3.6, rel=0.02)


def test_the_streak_lies_where_formats_put_it_for_acis_s():
    rng, along = np.random.default_rng(3), np.random.default_rng(4).uniform(-140, 140, 5000)
    angle = np.radians(90 - 25)
    events = plus(field(), START + rng.uniform(0, 1e4, 5000), along * np.cos(angle), along * np.sin(angle))
    halo = xscatter.bin_events(in_memory(events, roll=25.0, frame_time=3.24), streak="mask", radii="10,130")
    assert halo.counts.sum() / halo.area[0] == pytest.approx(20_000 / 300**2, rel=0.03)


def test_pileup_warns_and_both_remedies_restore_the_rate():
    changes = QUICK | {
        "source.amplitude": 0,
        "source.rate": 0.4,
        "instrument.pileup": True,
        "instrument.blur": 0.1,  # the one-cell law holds only for a source that is sharper than an island
        "instrument.frame_time": 3.24104,
    }
    halos = {remedy: simulated(changes, pileup=remedy)[1] for remedy in ("warn", "correct", "annulus")}
    rates = {remedy: halo.light_curve(1e6).rate[0] for remedy, halo in halos.items()}
    assert any("pile-up" in warning for warning in halos["warn"].warnings)
    assert rates["warn"] < 0.25
    assert rates["correct"] == pytest.approx(0.4, rel=0.05)
    assert rates["annulus"] == pytest.approx(0.4, rel=0.25)


@pytest.fixture(scope="module")
def split_campaign(tmp_path_factory):
    time, west, north = echoing(5, 2e4)

    def answer(source, offsets, order):
        folder, paths = tmp_path_factory.mktemp("campaign"), []
        for part, (dx, dy) in enumerate(offsets):
            start, own = START + part * 1e5, (time - START) // 1e5 == part
            tangent = tuple(map(float, to_sky(dx, dy, source)))
            events = (time[own], west[own], north[own])
            paths.append(
                write_events(
                    folder / f"{part}.fits", events, source=source, tangent=tangent, gtis={7: [(start, start + 1e5)]}
                )
            )
        halo = xscatter.bin_events(xscatter.read_campaign(paths[::order]))
        with in_small_grids() as patch:
            patch.setattr("xscatter.estimators.thin_screen._BEYOND_THE_HAZE", 1.0)  # straight to the thin-screen scan
            return xscatter.fit_delay(halo, distance_range="16:25kpc", single_scattering=True)

    return answer, answer(SOURCE, [(0, 0), (0, 0)], 1)


@pytest.mark.parametrize(
    ("source", "offsets", "order"),
    [
        ((0.001, -30.0), [(400, -400), (0, 130)], -1),
        ((359.999, 85.0), [(-250, 10), (399, 380)], 1),
        ((200.0, 0.0), [(0, 0), (-400, -77)], -1),
    ],
)
def test_the_answer_ignores_tangent_point_order_and_ra_zero(split_campaign, source, offsets, order):
    answer, reference = split_campaign
    sigma = np.ptp(reference.interval(0.68).value) / 2
    # The cells follow the PSF and the field as they are measured, and other cells move the answer a little.
    assert answer(source, offsets, order).distance.value == pytest.approx(reference.distance.value, abs=0.5 * sigma)


def test_flares_are_judged_on_the_whole_field_whatever_the_annuli():
    rng = np.random.default_rng(3)
    events = plus(field(), START + rng.uniform(4000, 4400, 3000), *rng.uniform(-150, 150, (2, 3000)))
    events = plus(events, START + rng.uniform(7000, 7400, 400), *rng.uniform(-40, 40, (2, 400)))  # an inner echo
    whole, inner = (xscatter.bin_events(in_memory(events), radii=radii).visits[0] for radii in (None, "5,20,40"))
    assert inner.flares == whole.flares
    assert inner.flares.contains(START + np.array([4200.0, 7200])).tolist() == [True, False]
    assert inner.photons.radius.max() < 40


def test_the_target_is_not_its_own_neighbour():
    assert not xscatter.bin_events(in_memory(field()), radii="0:100:1").neighbours


def test_a_hole_over_the_source_is_named(tmp_path):
    campaign = xscatter.read_campaign(f"{write_events(tmp_path / 'a.fits')}[exclude sky=circle(4096.5,4096.5,8)]")
    assert any("core was cut out" in warning for warning in xscatter.bin_events(campaign).warnings)


def test_detect_finds_nothing_along_the_edges_of_a_dense_field():
    assert not len(xscatter.detect_sources(in_memory(field(background=200_000))))
