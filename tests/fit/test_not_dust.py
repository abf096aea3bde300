"""Light that is no echo must give no screen, and echoes must survive beside it. The skies are drawn here by hand."""

import json

import numpy as np
import pytest
from astropy.coordinates import SkyCoord

import xscatter
from tests.support import SOURCE, START, delay, in_memory, simulated, sky_wcs, to_sky
from xscatter.likelihood.inputs import DelayData
from xscatter.likelihood.setup import Assumed, burst_cells, burst_model

HALF = 200.0
DAY = 86400.0
BURST = START - DAY
ONE_EPOCH = np.array([[START, START + 1e3]])
TWO_EPOCHS = np.array([[START, START + 1e3], [START + DAY, START + DAY + 1e3]])

pytestmark = pytest.mark.usefixtures("small_grids")


def times(rng, count, good):
    return good[rng.integers(len(good), size=count), 0] + rng.uniform(0, good[0, 1] - good[0, 0], count)


def even(rng, count):
    return rng.uniform(-HALF, HALF, (count, 2)) @ [1, 1j]


def blob(rng, count, centre, size):
    return centre + rng.normal(0, size, (count, 2)) @ [1, 1j]


def stray_arcs(rng, count=4000):
    """About a point far to the west."""
    radius = rng.choice([620, 650, 680, 710, 740], count) + rng.normal(0, 3, count)
    return 800 - radius * np.exp(1j * rng.uniform(-0.3, 0.3, count))


def ring(rng, time, distance, turn=np.pi, toward=0.0, width=1.0):
    radius = np.sqrt((time - BURST) / delay(distance, 1.0)) + rng.normal(0, width, len(time))
    return time, radius * np.exp(1j * (toward + rng.uniform(-turn, turn, len(time))))


def observed(rng, fixed=(), timed=(), good=ONE_EPOCH, background=3000, **options):
    """A halo of an even background, of light that is `fixed` on the sky, and of photons with their own times."""
    parts = [(times(rng, len(place), good), place) for place in (even(rng, background), *fixed)]
    time, place = (np.concatenate(column) for column in zip(*parts, *timed, strict=True))
    seen = (np.abs(place.real) < HALF) & (np.abs(place.imag) < HALF)
    events = np.array([time, place.real, place.imag])[:, seen]
    visits = [in_memory(events[:, (events[0] >= a) & (events[0] <= b)], good_times=[(a, b)]) for a, b in good]
    return xscatter.bin_events(visits, recenter=False, **options)


def rings(halo, **options):
    return xscatter.fit_rings(halo, burst_time=BURST, single_scattering=True, **options)


def share_left_out(halo):
    return max((light.exposure_share for light in DelayData(halo).foreign_light), default=0)


@pytest.fixture(scope="module")
def beside_stray_light():
    rng = np.random.default_rng(1)
    halo = observed(rng, [stray_arcs(rng)], [ring(rng, times(rng, 300, ONE_EPOCH), 5000.0)])
    return rings(halo)


def test_a_ring_is_found_beside_stray_light_and_nothing_else_is(beside_stray_light):
    result = beside_stray_light
    assert [screen.distance_pc for screen in result.screens] == pytest.approx([5000], rel=0.01)
    (left_out,) = result.left_out
    assert 0.25 < left_out["area_fraction"] < 0.6
    assert left_out["position_angle_deg"] == pytest.approx(270, abs=10)
    assert any("to the west: stray light" in warning for warning in result.warnings)


def test_the_region_file_masks_the_same_sky(beside_stray_light, tmp_path):
    (tmp_path / "saved.json").write_text(json.dumps(beside_stray_light.to_dict()))
    (shapes,) = xscatter.read_result(tmp_path / "saved.json").left_out_regions().values()
    photons = beside_stray_light.halo.visits[0].photons
    sky = SkyCoord(
        *to_sky(photons.radius * np.cos(photons.azimuth), photons.radius * np.sin(photons.azimuth)), unit="deg"
    )
    inside = np.any([shape.contains(sky, sky_wcs(*SOURCE)) for shape in shapes], axis=0)
    assert inside.sum() == pytest.approx(beside_stray_light.left_out[0]["counts"], rel=0.01)
    assert beside_stray_light.plot_left_out().collections[0].get_label() == "left out"


def test_what_is_left_has_the_area_of_its_photons():
    rng = np.random.default_rng(2)
    halo = observed(rng, [blob(rng, 20_000, 110 + 40j, 15)], background=40_000)
    (visit,) = DelayData(halo).visits
    edges = np.array([70.0, 100, 130, 160])
    area = visit.areas(edges).sum(axis=(0, 1))
    assert np.all(area < 0.9 * np.pi * np.diff(edges**2))
    assert np.histogram(visit.photons.radius, edges)[0] / area == pytest.approx(40_000 / (2 * HALF) ** 2, rel=0.06)


def test_foreign_light_is_kept_if_that_is_asked():
    rng = np.random.default_rng(3)
    assert share_left_out(observed(rng, [stray_arcs(rng)], cut_foreign_light=False)) == 0


def test_a_patch_too_faint_for_any_one_observation_is_found_in_all():
    rng = np.random.default_rng(4)
    good = START + np.arange(30)[:, None] * 2e3 + [0, 1e3]
    assert share_left_out(observed(rng, [blob(rng, 400, -100j, 20)], good=good, background=2000)) > 0.02


def test_a_patch_that_is_plain_in_one_observation_is_left_out_of_another_where_it_is_faint():
    rng = np.random.default_rng(4)
    places = (120j + even(rng, count) / 4 for count in (4000, 350))
    timed = [(times(rng, len(place), good[None]), place) for place, good in zip(places, TWO_EPOCHS, strict=True)]
    bright, faint = DelayData(observed(rng, timed=timed, good=TWO_EPOCHS, background=12_000)).foreign_light
    assert faint.exposure_share == pytest.approx(bright.exposure_share, rel=0.2)


def test_a_patch_in_one_observation_is_not_left_out_of_a_clean_one():
    rng = np.random.default_rng(4)
    timed = [(times(rng, 4000, ONE_EPOCH), blob(rng, 4000, 120j, 25))]
    bright, clean = DelayData(observed(rng, timed=timed, good=TWO_EPOCHS, background=12_000)).foreign_light
    assert bright.exposure_share > 0.05
    assert clean.exposure_share == 0


def test_stray_light_is_left_out_where_the_readout_streak_crosses_it():
    instrument = {"telescope": "xmm-pn", "field": 1400, "mode": "full", "streak": True, "wings": False}
    changes = {"instrument": instrument, "campaign.exposure": "5ks", "source.rate": 3}
    line = simulated(changes, "thick")[1].visits[0].streak_line
    arm = line.azimuth + np.pi * int(np.argmax(line.lengths[:, -1]))
    patch = {"kind": "patch", "brightness": 8e-6, "size": 130, "west": 450 * np.cos(arm), "north": 450 * np.sin(arm)}
    (light,) = DelayData(simulated(changes | {"foreign_light": [patch]}, "thick")[1]).foreign_light
    assert light.covers(np.array([400.0, 500.0]), np.full(2, arm)).all()
    assert not light.covers(np.array([100.0]), np.full(1, arm)).any()


def test_the_fields_edge_is_not_foreign_light():
    instrument = {"field": 504, "dither": 32, "mode": "full", "pileup": True, "streak": True}
    changes = {"campaign": {"exposure": "800ks", "segment": "160ks"}, "instrument": instrument}
    assert share_left_out(simulated(changes, "m31")[1]) == 0


def lopsided_halo(rng):
    return {"fixed": [(5 + rng.exponential(50, 6000)) * np.exp(1j * rng.uniform(-0.7, 0.7, 6000))]}


def one_sided_arc(rng):
    return {"timed": [ring(rng, times(rng, 1500, ONE_EPOCH), 5000.0, turn=0.8, width=3.0)]}


def small_cloud_that_a_ring_sweeps(rng):
    place = blob(rng, 1500, 120, 18)
    return {"timed": [(START + 1e3 * ((np.abs(place) / 200) ** 2).clip(max=1), place)]}


def clump_in_a_broad_ring(rng):
    around = rng.normal(120, 25, 20_000) * np.exp(2j * np.pi * rng.random(20_000))
    return {"fixed": [around, blob(rng, 4000, 120j, 15)]}


@pytest.mark.parametrize("sky", [lopsided_halo, one_sided_arc, small_cloud_that_a_ring_sweeps, clump_in_a_broad_ring])
def test_uneven_dust_is_not_left_out(sky, monkeypatch):
    monkeypatch.setattr("xscatter.likelihood.inputs.find_point_sources", lambda visits: ())
    rng = np.random.default_rng(5)
    assert share_left_out(observed(rng, **sky(rng))) == 0


def test_a_patch_that_touches_a_bright_arc_is_left_out_without_it():
    rng = np.random.default_rng(6)
    time, arc = ring(rng, times(rng, 4000, ONE_EPOCH), 12_000.0, turn=1.2)
    (light,) = DelayData(observed(rng, [blob(rng, 900, 135, 20)], [(time, arc)])).foreign_light
    assert light.covers(np.array([135.0]), np.zeros(1)).all()
    assert light.covers(np.abs(arc), np.angle(arc)).mean() < 0.05


def test_one_epoch_and_one_side_give_a_candidate(monkeypatch):
    rng = np.random.default_rng(7)
    monkeypatch.setattr("xscatter.likelihood.inputs.find_point_sources", lambda visits: ())
    result = rings(observed(rng, [blob(rng, 500, 100j, 6)], cut_foreign_light=False))
    assert not result.screens and not result.echo_detected
    assert [one["distance_pc"] for one in result.to_dict()["candidates"]] == pytest.approx([7200], rel=0.15)
    assert "Candidate" in str(result)


@pytest.mark.parametrize("epochs", [1, 2])
def test_only_a_ring_that_is_seen_twice_tells_the_bursts_time(epochs):
    rng = np.random.default_rng(8)
    time, place = ring(rng, times(rng, 300, TWO_EPOCHS[:epochs]), 5000.0, width=2.0)
    good = TWO_EPOCHS + np.array([[0], [0 if epochs == 2 else 9 * DAY]])
    result = rings(observed(rng, timed=[(time, place)], good=good), fit_burst_time=True)
    assert len(result.screens) == 1
    assert ("fitted_time_s" in result.burst) == (epochs == 2)
    assert any("tell the burst's time" in warning for warning in result.warnings) == (epochs == 1)


def test_the_wings_of_a_neighbour_are_left_out_beyond_its_hole():
    rng = np.random.default_rng(12)
    wings = 120 + 4 / rng.random(1000) * np.exp(2j * np.pi * rng.random(1000))
    data = DelayData(observed(rng, [wings], background=100_000))
    (hole,), (light,) = data.holes, data.foreign_light
    assert light.covers(120 + hole.radius * np.array([-1.5, 0, 1.5]), np.zeros(3)).all()
    assert light.exposure_share < 0.1


def test_the_centre_is_not_drawn_away_by_a_ring_about_another_point():
    rng = np.random.default_rng(9)
    time, place = ring(rng, times(rng, 3000, ONE_EPOCH), 5000.0, width=12.0)
    result = rings(observed(rng, timed=[(time, place + 25)], cut_foreign_light=False), fit_centre=True, screens=1)
    assert not result.centre["fitted"] and not any(result.centre["shift_arcsec"])
    assert any("No centre near the source" in warning for warning in result.warnings)
    assert result.to_dict()["echo_counts"] >= result.screens[0].counts


def shining(rng, good):
    """A source that brightens tenfold between two epochs, behind haze whose halo follows it late."""

    def rate(time):
        return np.interp(time, good.mean(axis=1), [0.1, 1.0])

    time = times(rng, 20_000, good)
    source = time[rng.random(len(time)) < rate(time)]
    time, place = times(rng, 30_000, good), even(rng, 30_000)
    late = delay(rng.uniform(0, 10_000, len(time)), np.abs(place))
    lit = rng.random(len(time)) < rate(time - late) / (1 + (np.abs(place) / 170) ** 2) ** 2
    return [(source, blob(rng, len(source), 0, 0.35)), (time[lit], place[lit])]


def test_a_shining_sources_halo_is_not_credited_to_a_burst_that_never_was():
    rng = np.random.default_rng(10)
    timed = shining(rng, TWO_EPOCHS)
    halo = observed(rng, timed=timed, good=TWO_EPOCHS, background=500)
    result = xscatter.fit_rings(halo, burst_time=START + DAY / 2)
    assert not result.echo_detected and not result.screens


def test_the_own_halos_derivatives_are_those_of_its_counts():
    rng = np.random.default_rng(11)
    data = DelayData(observed(rng, timed=shining(rng, TWO_EPOCHS), good=TWO_EPOCHS))
    burst = data.halo.good_times.start[0] - DAY
    own = burst_model(data, burst_cells(data, burst, (0.0, 0.0)), Assumed(np.inf), burst).own_halo
    at, step = rng.normal(0, 0.5, len(own.prior.mean)), rng.normal(0, 1e-4, len(own.prior.mean))
    change = (own.counts(at + step) - own.counts(at - step)) / 2
    assert np.tensordot(step, own.derivatives(at), 1) == pytest.approx(change, abs=1e-4 * np.abs(change).max())


def test_simulated_stray_light_curves_about_its_own_centre():
    arcs = {"kind": "arcs", "brightness": 3e-6, "west": 2000.0, "size": 100.0}
    settings = {"screens": [], "bursts": [], "instrument.background": 0.0, "foreign_light": [arcs]}
    simulation = xscatter.simulate_campaign(xscatter.load_scenario("lmc-grb").updated(settings), seed=0)
    photons = xscatter.bin_events(simulation.observations, recenter=False).visits[0].photons
    place = photons.radius * np.exp(1j * photons.azimuth)

    def banding(centre):
        return abs(np.mean(np.exp(2j * np.pi * np.abs(place - centre) / 100)))

    assert banding(2000) > 0.4 > 2 * banding(0)
    assert place.real.mean() > 50


def test_the_real_field_with_stray_light_has_no_screen(shared):
    halo = xscatter.bin_events(xscatter.read_campaign(shared / "stray_light"), source="274.3462 -16.7164")
    result = xscatter.fit_rings(halo, burst_time="2017-07-28T16:57:57")
    assert not result.screens and not result.echo_detected
    assert len(result.left_out) == 4 and all(210 < one["position_angle_deg"] < 270 for one in result.left_out)
