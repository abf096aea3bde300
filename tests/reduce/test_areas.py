import numpy as np
import pytest

import xscatter
from tests.support import PIXEL, SOURCE, START, field, in_memory, simulated, write_events, write_image
from xscatter import InputError
from xscatter.io.regions import parse_region

EVENTS = field(background=60_000)
OBSERVATION = in_memory(EVENTS)
EDGES = np.arange(5.0, 140)


def circle(west, north, radius):
    return f"circle({4096.5 + west / PIXEL},{4096.5 + north / PIXEL},{radius / PIXEL})"


def binned(mask=None, include=None, radii=EDGES):
    masks, includes = ([parse_region(text, "test.reg")] if text else [] for text in (mask, include))
    return xscatter.bin_events(OBSERVATION, masks=masks, include=includes, radii=radii, recenter=False)


def lens(radius, distance, other):
    """The area shared by two circles."""
    near = np.arccos(np.clip((distance**2 + radius**2 - other**2) / (2 * distance * radius), -1, 1))
    far = np.arccos(np.clip((distance**2 + other**2 - radius**2) / (2 * distance * other), -1, 1))
    return radius**2 * (near - np.sin(2 * near) / 2) + other**2 * (far - np.sin(2 * far) / 2)


def test_a_mask_takes_out_its_events_and_exactly_its_area():
    halo = binned(circle(30, 40, 20) + "\n" + circle(32, 40, 10))
    assert halo.area == pytest.approx(np.pi * np.diff(EDGES**2) - np.diff(lens(EDGES, 50, 20)), rel=1e-3)
    assert halo.events_kept == np.sum(np.hypot(EVENTS[1] - 30, EVENTS[2] - 40) > 20)


def test_a_small_included_region_far_out():
    edges = np.arange(97.0, 104)
    assert binned(include=circle(60, 80, 4), radii=edges).area == pytest.approx(np.diff(lens(edges, 100, 4)), rel=0.005)


def test_included_regions_are_intersected():
    both = [parse_region(text, "test.reg") for text in (circle(0, 0, 50), circle(30, 40, 20))]
    halo = xscatter.bin_events(OBSERVATION, include=both, radii="5,140", recenter=False)
    assert halo.area[0] == pytest.approx(lens(50, 50, 20), rel=0.005)
    _, west, north = EVENTS
    assert halo.counts.sum() == np.sum((np.hypot(west, north) < 50) & (np.hypot(west - 30, north - 40) < 20))


def test_a_concentric_edge_inside_an_annulus():
    assert binned(circle(0, 0, 30.9), radii="30,31").area[0] == pytest.approx(np.pi * (31**2 - 30.9**2), rel=0.005)


def test_overlapping_shapes_of_every_kind_against_brute_force():
    text = "physical\nbox(4150,4100,200,30,25)\nellipse(4140,4120,70,20,100)\n-circle(4140,4120,12)\n"
    text += "polygon(3950,4000,4090,4190,4090,4000,3950,4150)\npanda(4096.5,4096.5,300,340,1,50,200,1)"
    axis = np.arange(-100, 100, 0.13) + 0.031
    west, north = (side.ravel() for side in np.meshgrid(axis, axis))
    free = ~parse_region(text, "").on(OBSERVATION.grid).contains(4096.5 + west / PIXEL, 4096.5 + north / PIXEL)
    edges = np.arange(10.0, 100, 6)
    assert binned(text, radii=edges).area == pytest.approx(
        np.histogram(np.hypot(west, north)[free], edges)[0] * 0.13**2, rel=0.005
    )


def test_five_thousand_shapes():
    centres = [(w, n) for w in np.arange(-142, 142, 4.0) for n in np.arange(-142, 142, 4.0)]
    halo = binned("\n".join(circle(w, n, 1) for w, n in centres), radii="20,80,140")
    assert len(centres) > 5000
    assert halo.area == pytest.approx(np.pi * np.diff(halo.radii**2) * (1 - np.pi / 16), rel=0.005)


def test_the_footprint_is_estimated_from_the_events_and_that_is_said():
    halo = binned(radii="150,180,210")
    beyond = 4 * (halo.radii**2 * np.arccos(150 / halo.radii) - 150 * np.sqrt(halo.radii**2 - 150**2))
    assert halo.area == pytest.approx(np.diff(np.pi * halo.radii**2 - beyond), rel=0.005)
    assert any("estimated from the events" in warning for warning in halo.warnings)


@pytest.mark.parametrize("dither", [0, 16, 32])
def test_the_dither_ramp_inside_an_outline(dither):
    changes = {"source.rate": 0.01, "screens": [], "campaign": {"exposure": "400ks", "segment": 0}}
    changes["instrument"] = {
        "field": 200,
        "offset": 50,
        "dither": dither,
        "background": 2e-5,
        "neighbours": 0,
        "wings": False,
    }
    _, halo = simulated(changes, radii="30:150:20")
    assert halo.counts.sum(axis=1) / halo.exposure.sum(axis=1) == pytest.approx(2e-5, rel=0.02)


def test_an_exposure_map_weights_the_area(tmp_path):
    values = np.where(np.arange(200) < 100, 800.0, 400.0) * np.ones((200, 1))
    exposure = write_image(tmp_path / "expmap.fits", values, 2.0, OBS_ID="a", TSTART=START, TSTOP=START + 1e4)
    campaign = xscatter.read_campaign(write_events(tmp_path / "a.fits"), exposure_maps=exposure)
    halo = xscatter.bin_events(campaign, radii="10,50,100", recenter=False)
    assert halo.area == pytest.approx(0.75 * np.pi * np.diff(halo.radii**2), rel=0.005)


def test_dust_zones_split_each_annulus_and_dust_free_sky_is_masked(tmp_path):
    values = np.block([[np.zeros((50, 50)), np.ones((50, 50))], [np.ones((50, 50)), np.full((50, 50), 5.0)]])
    halo = xscatter.bin_events(
        OBSERVATION, radii="10,100", recenter=False, dust_map=write_image(tmp_path / "a.fits", values, 5.0)
    )
    (visit,), quarter = halo.visits, np.pi * 9900 / 4
    assert visit.areas(halo.radii).ravel() == pytest.approx([2 * quarter, quarter], rel=0.005)
    assert visit.dust_areas(halo.radii).ravel() == pytest.approx([2 * quarter, 5 * quarter], rel=0.005)
    high = (EVENTS[1] > 0) & (EVENTS[2] > 0) & (np.abs(np.hypot(*EVENTS[1:]) - 55) < 45)
    assert np.sum((visit.photons.zone == 1) & (visit.photons.radius >= 10)) == high.sum()


HOLE, OTHER = circle(30, 40, 10), circle(-60, 0, 8)


@pytest.mark.parametrize(
    "text", [f"-{HOLE}\n-{OTHER}", f"field()-{HOLE}-{OTHER}", f"field()\n-{HOLE}\n!{OTHER}", f"-{HOLE}\n{OTHER}"]
)
def test_exclusions_given_as_a_mask_mean_leave_these_out(text):
    assert binned(text).to_dict() == binned(f"{HOLE}\n{OTHER}").to_dict()


def test_exclusions_given_to_include_start_from_the_whole_field():
    assert binned(include=f"-{HOLE}").area == pytest.approx(binned(HOLE).area)


@pytest.mark.parametrize("text", [circle(900, 0, 5), f'fk5;circle({SOURCE[0] + 180},{-SOURCE[1]},60")'])
def test_a_mask_off_the_field_masks_nothing_and_warns(text):
    halo = binned(text)
    assert halo.events_kept == len(EVENTS[0])
    assert any("touches none of the field" in warning for warning in halo.warnings)


def test_a_mask_over_the_target_leaves_its_light_curve():
    halo = binned(circle(0, 0, 8))
    assert halo.source_counts.counts.sum() == binned().source_counts.counts.sum() > 4000
    assert halo.area[:3] == pytest.approx(0, abs=0.001 * np.pi * 15)


def test_a_mask_over_everything():
    with pytest.raises(InputError, match=r"test\.reg.*no usable sky"):
        binned("field()")


def test_physical_pixels_are_refused_across_tangent_points(tmp_path):
    time, west, north = field(background=2000)
    first = write_events(tmp_path / "a.fits", (time, west, north))
    write_events(
        tmp_path / "b.fits", (time + 2e4, west, north), tangent=(150.02, 60.0), gtis={7: [(START + 2e4, START + 3e4)]}
    )
    options = {"masks": parse_region(HOLE, "test.reg"), "radii": "5,100", "recenter": False}
    with pytest.raises(InputError, match="--region-image"):
        xscatter.bin_events(xscatter.read_campaign(tmp_path), **options)
    halo = xscatter.bin_events(xscatter.read_campaign(tmp_path), region_image=first, **options)
    assert halo.events_kept == 2 * np.sum(np.hypot(west - 30, north - 40) > 10)


def test_too_many_cells_is_a_quick_refusal():
    with pytest.raises(InputError, match="annuli x time bins"):
        xscatter.bin_events(OBSERVATION, radii="3:100:0.01", time_bin="0.01s")


def test_an_exclusion_beside_a_shape_is_masked_and_one_inside_it_is_spared():
    first, beside = circle(40, 40, 10), circle(56, 56, 10)
    assert binned(f"{first}\n-{beside}").to_dict() == binned(f"{first}\n{beside}").to_dict()
    lost = binned().area.sum() - binned(f"{first}\n-{circle(42, 40, 5)}").area.sum()
    assert lost == pytest.approx(np.pi * (10**2 - 5**2), rel=0.005)


def test_events_beyond_an_exposure_map_go_with_their_area(tmp_path):
    exposure = write_image(tmp_path / "expmap.fits", np.ones((80, 80)), 2.0, OBS_ID="a")
    campaign = xscatter.read_campaign(write_events(tmp_path / "a.fits", EVENTS), exposure_maps=exposure)
    halo = xscatter.bin_events(campaign, radii="10,80,140", recenter=False)
    _, west, north = EVENTS
    corners = (np.maximum(np.abs(west), np.abs(north)) < 80) & (np.hypot(west, north) >= 80)
    assert halo.counts[1].sum() == pytest.approx(corners.sum(), abs=2)
    assert halo.area[1] == pytest.approx((4 - np.pi) * 80**2, rel=0.01)
    assert any("exposure map leaves out" in warning for warning in halo.warnings)


def test_an_exposure_map_that_misses_the_source(tmp_path):
    exposure = write_image(tmp_path / "expmap.fits", np.ones((20, 20)), 2.0, (SOURCE[0], SOURCE[1] + 0.02), OBS_ID="a")
    with pytest.raises(InputError, match="no exposure at the source"):
        xscatter.bin_events(xscatter.read_campaign(write_events(tmp_path / "a.fits"), exposure_maps=exposure))
