"""Tilted and lopsided clouds, steady features, and the cube, on rings drawn without the simulator."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from matplotlib.figure import Figure

import xscatter
from tests import skies
from tests.support import SOURCE, START, delay, in_small_grids, to_sky
from xscatter.estimators import azimuth, burst
from xscatter.inference.optimise import Fit

BURST = -2e4
EPOCHS = np.array([[0, 2e3], [1.5e4, 1.7e4]])


def ring(rng, count, distance, *, east=0.0, bright_side=None, blur=0.35):
    """`east` is the fractional change of distance per arcminute. `bright_side` is a position angle in degrees."""
    time = EPOCHS[rng.integers(0, 2, count), 0] + rng.uniform(0, 2e3, count)
    angle = rng.uniform(0, 2 * np.pi, count) if bright_side is None else rng.vonmises(np.radians(bright_side), 1, count)
    radius = np.sqrt((time - BURST) / delay(distance, 1.0))
    for _ in range(5):
        radius = np.sqrt((time - BURST) / delay(distance * (1 + east * radius / 60 * np.sin(angle)), 1.0))
    return np.vstack([time, radius * [-np.sin(angle), np.cos(angle)] + rng.normal(0, blur, (2, count))])


def fitted(*parts, seed=0, **options):
    halo = skies.observed(np.random.default_rng(seed), parts, EPOCHS, background=2e-6)
    return xscatter.fit_rings(halo, burst_time=START + BURST, **options)


@pytest.fixture(scope="module")
def tilted():
    with in_small_grids():
        return fitted(ring(np.random.default_rng(0), 4000, 1200, east=0.008, bright_side=290))


def test_a_tilted_cloud_is_one_screen_with_its_gradient(tilted):
    assert abs(skies.pulls(tilted.screens, [1200])[0]) < 3.5
    (screen,) = tilted.screens
    assert screen.tilt_per_arcmin == pytest.approx((0.008, 0), abs=0.0008)
    by_angle = {sector["position_angle_deg"]: sector for sector in screen.sectors}
    assert max(by_angle, key=lambda angle: by_angle[angle]["brightness"]) == 292.5
    assert min(by_angle, key=lambda angle: by_angle[angle]["brightness"]) in (67.5, 112.5, 157.5)
    assert by_angle[67.5]["distance_pc"] - by_angle[247.5]["distance_pc"] == pytest.approx(42, rel=0.25)
    (drawn,) = (line for line in tilted.plot_sectors(1, Figure().subplots()).lines if line.get_label() == "tilt")
    angle, distance = drawn.get_data()
    assert angle[distance.argmax()] == pytest.approx(90, abs=10)


@pytest.mark.usefixtures("small_grids")
def test_a_steep_sheet_is_not_thickened_by_its_tilt_within_each_sector():
    (screen,) = fitted(ring(np.random.default_rng(1), 4000, 1200, east=0.03), screens=1, start=[1200]).screens
    assert screen.tilt_per_arcmin == pytest.approx((0.03, 0), abs=0.004)
    assert screen.thickness_pc < 2 * screen.thickness_error_pc


@pytest.mark.parametrize(("tilts", "is_one"), [((0.02, 0.02), True), ((0.02, -0.02), False), ((0.02, 0.005), False)])
def test_two_clouds_that_share_a_tilt_are_one_if_a_sector_mixes_both(tilted, tilts, is_one):
    """They are 2% apart. A sector's arc is 1.8 arcminutes."""
    fit = tilted._echo.fitted.fit
    (cloud,) = fit.parameters.clouds
    pair = [
        replace(cloud, log_distance=cloud.log_distance + 0.02 * n, tilt=np.array([t, 0])) for n, t in enumerate(tilts)
    ]
    assert azimuth._coincide(Fit.at(fit.model, fit.parameters.with_clouds(*pair)), 0, 1, factor=0.0) == is_one


@pytest.mark.usefixtures("small_grids")
def test_the_centres_error_goes_into_the_tilts(tilted):
    exact = xscatter.fit_rings(tilted._halo, burst_time=START + BURST, centre_error=0, screens=1, start=[1200])
    assert tilted.screens[0].tilt_error_per_arcmin[0] > 1.1 * exact.screens[0].tilt_error_per_arcmin[0]


@pytest.mark.usefixtures("small_grids")
def test_a_tilt_that_could_be_the_centres_is_not_given_to_a_lopsided_neighbour():
    """The two rings are plainly not concentric, but their growth is too slight to show which one is off."""
    rng = np.random.default_rng(0)
    result = fitted(ring(rng, 2000, 1200, east=0.001), ring(rng, 2000, 1500, bright_side=0))
    assert len(result.screens) == 2
    assert result.screens[1].tilt_per_arcmin is None


@pytest.mark.usefixtures("small_grids")
def test_observations_that_are_off_centre_do_not_give_a_sheet_a_thickness():
    rng, observations = np.random.default_rng(6), []
    for epoch, offset in zip(EPOCHS, (1.3, -1.3), strict=True):
        sky = np.vstack([rng.uniform(*epoch, 600), rng.uniform(-200, 200, (2, 600))])
        time, west, north = np.hstack([ring(rng, 600, 1200), sky])
        ra, dec = to_sky(west + offset, north)
        table = {"time": START + time, "ra": ra, "dec": dec}
        table = {name: column[(time >= epoch[0]) & (time < epoch[1])] for name, column in table.items()}
        observations.append(xscatter.observation_from_table(table, target=SOURCE, good_times=START + epoch[None]))
    halo = xscatter.bin_events(observations, recenter=False, radii=[3, 200])
    result = xscatter.fit_rings(halo, burst_time=START + BURST, screens=1, start=[1200])
    assert burst.pointing_blur(result._echo.fitted.fit) == pytest.approx(1.3 / np.sqrt(2), rel=0.25)
    assert result.screens[0].thickness_pc < 2.5 * result.screens[0].thickness_error_pc


def test_face_on_clouds_close_together_stay_two_and_untilted():
    rng = np.random.default_rng(1)
    result = fitted(ring(rng, 1500, 1200, bright_side=0), ring(rng, 1500, 1260, bright_side=180))
    assert np.abs(skies.pulls(result.screens, [1200, 1260])).max() < 3.5
    assert [screen.tilt_per_arcmin for screen in result.screens] == [None, None]
    assert result.to_dict()["close_pairs"][0]["log_bayes_factor"] > 10


@pytest.mark.usefixtures("small_grids")
def test_masked_sky_is_not_taken_for_a_faint_side(tmp_path):
    rng = np.random.default_rng(2)
    time, west, north = np.hstack(
        [ring(rng, 4000, 1200), np.vstack([rng.uniform(0, 2e3, 900), rng.uniform(-200, 200, (2, 900))])]
    )
    ra, dec = to_sky(west, north)
    events = xscatter.observation_from_table(
        {"time": START + time, "ra": ra, "dec": dec}, target=SOURCE, good_times=START + EPOCHS
    )
    (tmp_path / "mask.reg").write_text('icrs\ncircle({},{},40")\n'.format(*map(float, to_sky(50.0, 125.0))))
    halo = xscatter.bin_events(events, recenter=False, radii=[3, 200], masks=tmp_path / "mask.reg")
    (screen,) = xscatter.fit_rings(halo, burst_time=START + BURST).screens
    assert max(abs(sector["brightness"] - 1) / sector["brightness_error"] for sector in screen.sectors) < 4


def test_the_cube_has_the_dust_in_its_place_and_is_blank_elsewhere(tmp_path, tilted):
    tilted.write_cube(tmp_path / "dust.fits")
    cube, header = fits.getdata(tmp_path / "dust.fits", header=True)
    wcs = WCS(header)

    def column(west, north):
        x, y = np.rint(wcs.celestial.wcs_world2pix(*to_sky(west, north), 0)).astype(int)
        values = cube[:, y, x]
        distance = wcs.sub([3]).wcs_pix2world(np.arange(len(values)), 0)[0]
        return np.nansum(values), np.nansum(values * distance) / max(np.nansum(values), 1e-30), np.isnan(values).all()

    (west, west_pc, _), (east, east_pc, _) = column(121.0, 0.0), column(-119.0, 0.0)
    assert west > 2.5 * east > 0
    assert (west_pc, east_pc) == pytest.approx((1181, 1219), abs=4)
    assert column(0.0, 50.0)[2]
    with pytest.raises(xscatter.InputError, match="--overwrite"):
        tilted.write_cube(tmp_path / "dust.fits")


@pytest.mark.parametrize("feature", ["point", "shell"])
@pytest.mark.usefixtures("small_grids")
def test_a_steady_feature_never_becomes_a_screen(feature):
    rng = np.random.default_rng(3)
    time, turn = EPOCHS[rng.integers(0, 2, 400), 0] + rng.uniform(0, 2e3, 400), rng.uniform(0, 2 * np.pi, 400)
    place = np.array([[0.0], [70.0]]) if feature == "point" else 70 * np.array([np.cos(turn), np.sin(turn)])
    result = fitted(ring(rng, 500, 1200), np.vstack([time, place + rng.normal(0, 0.6, (2, 400))]))
    assert abs(skies.pulls(result.screens, [1200])[0]) < 3.5
    assert any(
        {"point": "compact source", "shell": 'steady emission at 70"'}[feature] in note for note in result.warnings
    )


@pytest.mark.usefixtures("small_grids")
def test_a_tilted_cloud_before_a_variable_source():
    rng, curve = np.random.default_rng(4), skies.flickering(4)
    count = int(0.3 * skies.CEILING * 1.5e4)
    share, turn, arrival = rng.uniform(size=count), rng.uniform(0, 2 * np.pi, count), rng.uniform(0, 1.5e4, count)
    radius = np.minimum(150 * np.sqrt(share / (1 - share)), 1e3)
    west, north = radius * np.cos(turn), radius * np.sin(turn)
    emitted = arrival - delay(1500 * (1 + 0.03 * north / 60), radius)
    keep = (radius < skies.HALF_FIELD) & (rng.uniform(0, skies.CEILING, count) < np.interp(emitted, *curve))
    halo = skies.observed(rng, [np.array([arrival, west, north])[:, keep]], np.array([[0, 1.5e4]]), curve)
    (screen,) = xscatter.fit_delay(halo, source_distance="1Mpc", single_scattering=True).screens
    assert np.all(np.abs(np.subtract(screen.tilt_per_arcmin, (0, 0.03))) < 4 * np.array(screen.tilt_error_per_arcmin))
    assert screen.distance_pc == pytest.approx(1500, rel=0.02)
