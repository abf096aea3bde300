"""Galactic skies of thick clouds and haze, made without the package's simulator."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import special

import xscatter
from tests import skies
from tests.skies import SOURCE_PC, after_an_outburst, binary_behind, pulls
from tests.support import START, echoing, in_memory, pull, simulated
from xscatter import InputError
from xscatter.data.dustprofile import DustProfile
from xscatter.estimators import source_distance
from xscatter.estimators.candidates import cloud_giving
from xscatter.estimators.clouds import Selection, Selector, Significance
from xscatter.estimators.nebula import has_nebula
from xscatter.estimators.sightline import choose_clouds, search_clouds
from xscatter.estimators.thin_screen import is_better_as_scanned, is_one_thin_screen, select_dust
from xscatter.fit import summary
from xscatter.inference.estimate import Estimate
from xscatter.inference.marginal import Marginal, gaussian, marginal
from xscatter.inference.optimise import Fit, maximise
from xscatter.likelihood.inputs import DelayData
from xscatter.likelihood.setup import Assumed, curve_model

CLOUDS = [(900.0, 50.0, 0.15), (3600.0, 120.0, 0.15)]


def width(interval, value):
    return np.ptp(interval) / 2 / value


def profile_of(clouds, end=5500.0):
    distance = np.linspace(0, end, 300)
    column = sum(depth * special.ndtr((distance - at) / np.hypot(deep, 0.03 * at)) for at, deep, depth in clouds)
    return DustProfile(distance, column - column[0] + 0.05 * distance / SOURCE_PC, "the map")


@pytest.fixture(scope="module")
def two_clouds():
    return binary_behind(CLOUDS, haze=0.05)


@pytest.fixture(scope="module")
def selections():
    return []


@pytest.fixture
def before_an_unknown_source(two_clouds, selections, monkeypatch):
    """The same halo. What else is known plays no part in choosing its clouds, so they are chosen only once."""

    def chosen_once(model, selector):
        assert model.source_distance is None
        selections[:] = selections or [choose_clouds(model, selector)]
        return selections[0]

    monkeypatch.setattr("xscatter.estimators.sightline.choose_clouds", chosen_once)
    return two_clouds


@pytest.fixture(scope="module")
def both(two_clouds):
    return xscatter.fit_delay(two_clouds, source_distance=SOURCE_PC)


def test_the_data_choose_two_clouds_in_haze(both):
    assert np.abs(pulls(both.screens, [900, 3600])).max() < 3.5
    assert max(width(screen.interval68_pc, screen.distance_pc) for screen in both.screens) < 0.04
    assert both.distance.value == max(both.screens, key=lambda screen: screen.counts).distance_pc
    assert both.goodness_of_fit["p_value"] > 1e-4
    near, _, far = both.effective_quantiles_pc
    assert (near, far) == pytest.approx((1014, 6545), rel=0.25)
    assert any("8 kpc" in line for line in both.assumptions)


def test_the_profile_has_its_dust_at_the_clouds(both):
    profile = both.profile
    for screen in both.screens:
        near = np.abs(np.log(profile["effective_distance_pc"] / screen.effective_distance_pc)) < 0.25
        assert profile["model"][near].sum() == pytest.approx(screen.counts, rel=0.25)
        assert 0 < np.median((profile["dust_error"] / profile["dust"])[near]) < 3
    between = np.abs(profile["distance_pc"] - 1900) < 200
    assert profile["dust"][between].max() < 0.2 * profile["dust"].max()


def test_results_with_screens_are_saved_whole(tmp_path, both):
    both.write(tmp_path / "fit.json")
    again = xscatter.read_result(tmp_path / "fit.json")
    assert again.screens == both.screens
    assert again.to_dict() == both.to_dict()


@pytest.mark.usefixtures("small_grids")
def test_a_thick_cloud_is_one_cloud_with_its_depth():
    result = xscatter.fit_delay(binary_behind([(3000, 550, 0.3)]), source_distance=SOURCE_PC)
    assert abs(pulls(result.screens, [3000])[0]) < 3.5
    assert result.screens[0].thickness_pc == pytest.approx(550, rel=0.4)


def test_haze_is_an_echo_with_no_screen_and_gives_the_source_if_it_is_even(monkeypatch):
    monkeypatch.setattr(source_distance, "from_grains", lambda _: pytest.fail("the evenness was not used"))
    result = xscatter.fit_delay(binary_behind([], haze=0.4), dust_profile="uniform")
    assert result.echo_detected
    assert all(screen.thickness_pc > 0.1 * screen.distance_pc for screen in result.screens)
    assert result.unknown == "source"
    assert (
        abs(np.log(result.distance.value / SOURCE_PC))
        < 3.5 * width(result.interval().value, result.distance.value)
        < 1.2
    )


def test_a_steady_shell_and_a_point_source_are_no_echo():
    rng = np.random.default_rng(0)
    turn, time = rng.uniform(0, 2 * np.pi, 3000), rng.uniform(0, 1e4, 3300)
    shell = rng.normal(60, 4, 3000) * [np.cos(turn), np.sin(turn)]
    steady = np.vstack([time, np.hstack([shell, rng.normal([[100], [30]], 0.5, (2, 300))])])
    result = xscatter.fit_delay(binary_behind([], length=1e4, more=[steady]), source_distance="fit")
    assert not result.echo_detected
    assert not result.screens
    assert any("compact source" in warning for warning in result.warnings)


@pytest.mark.usefixtures("small_grids")
def test_the_source_from_a_map_whose_scale_is_off(before_an_unknown_source):
    stretched = profile_of([(1.08 * at, deep, depth) for at, deep, depth in CLOUDS])
    result = xscatter.fit_delay(before_an_unknown_source, dust_profile=stretched, dust_profile_error="8%")
    sigma = width(result.interval().value, result.distance.value)
    assert abs(result.distance.value / SOURCE_PC - 1) < 3.5 * sigma
    assert sigma < 0.05
    assert np.abs(pulls(result.screens, [900, 3600])).max() < 3.5
    assert not any("contradicts" in warning for warning in result.warnings)


@pytest.mark.usefixtures("small_grids")
def test_another_sightlines_map_gives_no_sharp_distance(before_an_unknown_source, monkeypatch):
    followed = []
    monkeypatch.setattr(source_distance, "marginal", lambda fit, *rest: followed.append(fit) or marginal(fit, *rest))
    wrong = profile_of([(500.0, 30.0, 0.15), (1600.0, 60.0, 0.1), (2600.0, 90.0, 0.1)])
    result = xscatter.fit_delay(before_an_unknown_source, dust_profile=wrong)
    assert any("contradicts the map" in warning for warning in result.warnings)
    assert not result.detected or width(result.interval().value, result.distance.value) > 0.1
    assert any("same grains" in line for line in result.assumptions)
    assert followed[-1].model.haze.follows_source


@pytest.mark.usefixtures("small_grids")
def test_a_map_that_ends_before_the_dust_sets_no_scale():
    empty = DustProfile(np.linspace(0, 500, 50), np.linspace(0, 0.01, 50), "the map")
    result = xscatter.fit_delay(binary_behind([(3600.0, 120.0, 0.3)]), dust_profile=empty, single_scattering=True)
    assert any("beyond the end of the dust profile" in warning for warning in result.warnings)
    assert not result.detected


@pytest.mark.parametrize("is_persistent", [True, False])
def test_a_lasting_source_is_sought_on_a_map_all_across_the_galaxy(is_persistent):
    """Its one screen is a blend that falls on no cloud of the map, and the halo's own guess is far off."""
    blend = SimpleNamespace(log_distance=np.log(1e6), log_thickness=-3.0)
    parameters = SimpleNamespace(clouds=[blend], log_source_distance=np.log([6e4]))
    fit = SimpleNamespace(parameters=parameters, model=SimpleNamespace(persistent=is_persistent))
    haze = SimpleNamespace(profile=DustProfile(np.linspace(0, 100, 9), np.linspace(0, 1, 9), "the map"))
    starts = source_distance._matches(SimpleNamespace(fit=fit), haze)
    farthest_from_a_start = np.abs(np.log(np.geomspace(2e3, 15e3))[:, None] - starts).min(axis=1).max()
    assert (farthest_from_a_start < 0.25) == is_persistent


@pytest.mark.parametrize(("cloud_pc", "is_unused"), [(1500, False), (2000, True)])
def test_a_map_that_shows_only_the_blurred_front_of_a_cloud_sets_no_scale(monkeypatch, cloud_pc, is_unused):
    """However much of the echo a fit gives to the map's dust."""
    distance = np.linspace(0, 1700, 600)
    column = np.cumsum(np.exp(-0.5 * ((distance - cloud_pc) / 80) ** 2))
    stand_ins = {"_matched": [None], "_shortfall": 0.0, "_mapped_share": 1.0}
    stand_ins |= dict.fromkeys(("from_grains", "_checked"), source_distance.SourceDistance())
    for name, answer in stand_ins.items():
        monkeypatch.setattr(source_distance, name, lambda *_, answer=answer: answer)
    profile = DustProfile(distance, column - column[0], "the map")
    assert source_distance.from_profile(SimpleNamespace(overdispersion=1.0), profile, 0.02).beyond_the_map == is_unused


def test_a_match_is_kept_if_it_is_better_than_the_one_with_a_cloud_beyond_the_map(monkeypatch):
    def fit_at(source, log_evidence):
        parameters = SimpleNamespace(log_source_distance=np.log([source]), clouds=())
        return SimpleNamespace(parameters=parameters, log_evidence=log_evidence)

    fits = [fit_at(2600.0, 15.0), fit_at(2400.0, 8.0)]
    monkeypatch.setattr(source_distance, "_with_haze", lambda *_, left=iter(fits): next(left))  # noqa: B008
    monkeypatch.setattr(source_distance, "_matches", lambda *_: [np.log(2450)])
    monkeypatch.setattr(source_distance, "_lies_on_map", lambda *_: True)
    free = SimpleNamespace(parameters=SimpleNamespace(clouds=[SimpleNamespace(log_distance=np.log(6500))]))
    haze = SimpleNamespace(profile=SimpleNamespace(end=1900.0))
    assert source_distance._matched(SimpleNamespace(fit=free), haze, 0.02) == fits[:1]


def test_a_known_cloud_gives_the_source_and_the_other_clouds(before_an_unknown_source):
    result = xscatter.fit_delay(before_an_unknown_source, dust_distance=3600, dust_screen=2)
    assert abs(result.distance.value / SOURCE_PC - 1) < 3.5 * width(result.interval().value, result.distance.value)
    assert result.screens[0].distance_pc == pytest.approx(900, rel=0.08)
    assert result.to_dict()["tied_screen"] == 2
    assert any("--dust-screen" in warning for warning in result.warnings)


def test_a_screen_that_was_not_found_cannot_be_the_known_one(before_an_unknown_source, monkeypatch):
    monkeypatch.setattr("xscatter.estimators.azimuth._worth_a_fit", lambda *_: False)
    with pytest.raises(InputError, match="number of screens found is 2"):
        xscatter.fit_delay(before_an_unknown_source, dust_distance=3600, dust_screen=3)


def test_the_grains_method_is_given_more_bands(monkeypatch):
    halo = simulated({"campaign.exposure": "20ks"}, "arms")[1]
    monkeypatch.setattr(
        "xscatter.likelihood.bands.LEAST_PHOTONS_PER_BAND", 200
    )  # however faint the source happens to be
    monkeypatch.setattr(
        "xscatter.estimators.sightline.choose_clouds", lambda model, _: sys.exit(len(model.band_shares))
    )
    for known, bands in (("fit", "[456]"), ("8kpc", "3")):  # bands are runs of whole channels, so two may fall together
        with pytest.raises(SystemExit, match=bands):
            xscatter.fit_delay(halo, source_distance=known)


@pytest.mark.usefixtures("small_grids")
def test_a_thin_screen_that_was_taken_for_marginal_clouds_is_put_right(small_halo, monkeypatch):
    def misled(model, selector):
        hazy = Fit.at(model, model.start())
        sides = (cloud_giving(hazy.model, hazy.parameters, np.log(distance), 0.05, 500) for distance in (3e3, 2.5e4))
        fit = Fit.at(model, hazy.parameters.with_clouds(*sides))
        return Selection(
            fit, fit.log_evidence, (Significance(log_bayes_factor=4.0, gain=12.0),) * 2, 1.0, None, follow=True
        )

    monkeypatch.setattr("xscatter.estimators.sightline.choose_clouds", misled)
    monkeypatch.setattr("xscatter.estimators.cloud_distance.marginal", lambda *given: gaussian(*given[:4]))
    result = xscatter.fit_delay(small_halo, distance_range="2:30kpc", single_scattering=True)
    assert abs(pulls(result.screens, [1e4])[0]) < 3.5


def test_a_marginal_thick_cloud_is_not_replaced_by_a_thin_screen():
    model = curve_model(DelayData(binary_behind([(3000, 550, 0.3)], length=1.5e4)), Assumed(SOURCE_PC))[0]
    hazy = Fit.at(model, model.start())
    fit = maximise(
        model, hazy.parameters.with_clouds(cloud_giving(hazy.model, hazy.parameters, np.log(4800), 0.3, 1e4))
    )
    marginal_cloud = Selection(fit, fit.log_evidence - 1000, (), 1.0, None)
    assert not is_better_as_scanned(marginal_cloud, Estimate(best=4800.0, false_alarm=1e-9), 1e-3)


def test_a_far_screen_replaces_haze_that_fits_better_only_if_its_echo_is_the_surer():
    model = curve_model(DelayData(binary_behind([(3000, 550, 0.3)], length=5e3)), Assumed(SOURCE_PC))[0]
    fit = maximise(model, model.start(), 2.0)
    hazy = Selection(fit, fit.log_evidence + 50, (), 1.0, None)
    assert not is_better_as_scanned(hazy, Estimate(best=1e5, false_alarm=1e-3), 1e-6)
    assert is_better_as_scanned(hazy, Estimate(best=1e5, false_alarm=1e-9), 1e-6)
    assert not is_better_as_scanned(hazy, Estimate(best=2e4, false_alarm=1e-9), 1e-6)


@pytest.mark.parametrize(("distance", "is_scanned"), [(1e5, False), (8e5, True)])
def test_haze_in_front_does_not_keep_another_galaxys_screen_from_the_scan(distance, is_scanned):
    model = curve_model(DelayData(binary_behind([(3000, 550, 0.3)], length=5e3)), Assumed(np.inf))[0]
    hazy = maximise(model, model.start(), 2.0).parameters
    fit = Fit.at(model, hazy.with_clouds(cloud_giving(model, hazy, np.log(distance), 0.01, 100)))
    needs_its_haze = Selection(fit, fit.log_evidence + 1e4, (), 1.0, None)
    assert is_one_thin_screen(needs_its_haze) == is_scanned


@pytest.mark.usefixtures("small_grids")
def test_a_far_screen_before_a_saturated_source_has_the_scans_errors_even_if_the_scan_fits_poorly(monkeypatch):
    halo = simulated({"campaign.exposure": "5Ms", "source.timescale": "500ks"}, preset="m31", seed=1)[1]

    def found(data, assumed, selector):
        model = curve_model(data, assumed)[0]
        fit = Fit.at(model, model.start().with_clouds(cloud_giving(model, model.start(), np.log(7.7e5), 0.01, 2e4)))
        return Selection(fit, fit.log_evidence, (Significance(log_bayes_factor=40.0, gain=50.0),), 1.0, None), ()

    monkeypatch.setattr("xscatter.estimators.thin_screen.POOR_FIT", 1.0)
    monkeypatch.setattr("xscatter.estimators.thin_screen.search_clouds", found)
    monkeypatch.setattr("xscatter.estimators.thin_screen.has_depth", lambda *_: False)
    monkeypatch.setattr(DelayData, "source_is_saturated", True)
    data = DelayData(halo, single_scattering=True)
    assert select_dust(data, Assumed(np.inf), Selector(), (6e5, 1e6), may_scan=True).plain.scan


@pytest.mark.usefixtures("small_grids")
def test_one_thin_cloud_cannot_give_the_source(small_halo):
    result = xscatter.fit_delay(small_halo, source_distance="fit")
    assert result.echo_detected
    assert not result.detected
    assert "larger grains" in result.reason


@pytest.mark.parametrize(("source", "is_given"), [(160.0, False), (5000.0, True)])
def test_grains_alone_give_no_source_that_is_right_behind_all_the_dust(monkeypatch, source, is_given):
    sigmas = np.linspace(-5, 5, 101)
    peak = Marginal(value=np.log(source) + 0.04 * sigmas, log_evidence=-(sigmas**2) / 2, bounded=True, fit=None)
    monkeypatch.setattr(source_distance, "echo_quantiles", lambda _: (280.0, 900.0, 2000.0))
    monkeypatch.setattr(source_distance, "_with_haze_to_source", lambda fit: fit)
    monkeypatch.setattr(source_distance, "_followed", lambda *_: peak)
    found = source_distance.from_grains(Selection(None, 0.0, (), 1.0, None))
    assert (bool(found.peaks), "over half way" in found.reason) == (is_given, not is_given)


@pytest.fixture(scope="module")
def transient():
    return after_an_outburst([4000, 5500])


@pytest.mark.parametrize("command", ["fit", "rings"])
@pytest.mark.usefixtures("small_grids")
def test_an_outburst_that_only_a_monitor_saw(transient, command):
    halo, monitor = transient
    if command == "fit":
        result = xscatter.fit_delay(halo, light_curves=[monitor], source_distance=SOURCE_PC)
        assert result.details["monitor_offsets"] == pytest.approx([0.6], abs=0.03)
    else:
        result = xscatter.fit_rings(halo, light_curve=monitor, source_distance=SOURCE_PC)
    assert np.abs(pulls(result.screens, [4000, 5500])).max() < 3.5
    assert max(width(screen.interval68_pc, screen.distance_pc) for screen in result.screens) < 0.015
    assert not any("does not move measurably" in warning for warning in result.warnings)
    assert monitor.name in result.plot_history(Figure().subplots()).get_legend_handles_labels()[1]


@pytest.mark.usefixtures("small_grids")
def test_one_epoch_says_that_nothing_moves():
    halo, monitor = after_an_outburst([5000], epochs=skies.EPOCHS[:1] * 0.3, photons=2e6)
    result = xscatter.fit_delay(halo, light_curves=[monitor], source_distance=SOURCE_PC)
    assert abs(pull(result, 5000)) < 3.5
    assert any("does not move measurably" in warning for warning in result.warnings)
    assert "arcsec" in result.plot_cells(Figure().subplots()).get_xlabel()  # a profile, since there is no time axis


def test_a_barycentred_monitor_with_local_events_is_named(small_halo):
    curve = small_halo.light_curve(2000)
    steady = xscatter.LightCurve(curve.time, curve.width, curve.rate, curve.error, "monitor", barycentred=True)
    result = xscatter.fit_delay(small_halo, light_curves=[steady], distance_range="1Gpc:2Gpc")
    assert any("monitor is barycentred" in warning for warning in result.warnings)


@pytest.mark.parametrize("largest", [0.15, 0.35])
def test_the_largest_grains_are_recovered(largest):
    changes = {"grains.largest": largest, "screens": [{"distance": 600, "extinction": 2}], "campaign.exposure": "60ks"}
    simulation, halo = simulated(changes | {"bursts.0.counts": 4e6}, "tilted")
    result = xscatter.fit_rings(halo, burst_time=simulation.burst_time)
    grains = result.grains
    low, high = grains["largest_radius_interval68_um"]
    assert grains["largest_radius_um"] == pytest.approx(largest, rel=0.15)
    assert 0.9 * grains["largest_radius_um"] < low < high < 1.1 * grains["largest_radius_um"]
    drawn = result.plot_phase_function(Figure().subplots()).lines
    assert any(np.array_equal(line.get_ydata(), grains["phase_function"]) for line in drawn)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dust_profile": "uniform", "source_distance": 5e3}, "only one"),
        ({"dust_screen": 1}, "--dust-distance"),
        ({"dust_profile": "uniform", "method": "chi2"}, "one thin screen"),
        ({"dust_profile": profile_of(CLOUDS), "dust_profile_error": 2}, "fraction"),
        ({"bands": 0}, "bands"),
        ({"wings": "no"}, "wings"),
        ({"fluence": 5}, "both"),
    ],
)
def test_bad_options(small_halo, options, message):
    with pytest.raises(InputError, match=message):
        xscatter.fit_delay(small_halo, **options)


@pytest.mark.usefixtures("small_grids")
def test_a_steady_nebula_is_not_a_far_cloud():
    rng = np.random.default_rng(0)
    nebula = (START + rng.uniform(0, 1e5, 15_000), *rng.normal(0, 30, (2, 15_000)))
    events = np.hstack([echoing(0, 2e4, duration=1e5, timescale=1e4, rate=1.0), nebula])
    model = curve_model(DelayData(xscatter.bin_events(in_memory(events))), Assumed(None))[0]
    hazy = Fit.at(model, model.start())
    clouds = (
        cloud_giving(hazy.model, hazy.parameters, np.log(2e4), 0.02, 8000),
        cloud_giving(hazy.model, hazy.parameters, np.log(5e5), 0.5, 15_000),
    )
    selection = Selector().pruned(maximise(model, hazy.parameters.with_clouds(*clouds)))
    assert np.exp([cloud.log_distance for cloud in selection.fit.parameters.clouds]) == pytest.approx([2e4], rel=0.15)
    fit_options = SimpleNamespace(calibration=SimpleNamespace(responses=()), data=SimpleNamespace(holes=()))
    assert any("nebula" in note for note in summary._field_warnings(fit_options, selection, 1.0))

    starts = []
    choose_clouds(model, SimpleNamespace(number=None, choose=lambda start: starts.append(start) or selection))
    assert [(has_nebula(start), len(start.parameters.clouds)) for start in starts] == [(False, 0), (True, 0)]


@pytest.mark.usefixtures("small_grids")
def test_a_cloud_at_another_distance_than_the_scans_is_fitted_again_there(small_halo, monkeypatch):
    def misled(model, selector):
        hazy = Fit.at(model, model.start())
        fit = Fit.at(
            model, hazy.parameters.with_clouds(cloud_giving(hazy.model, hazy.parameters, np.log(2e4), 0.01, 2000))
        )
        return Selection(fit, fit.log_evidence, (Significance(log_bayes_factor=40.0, gain=50.0),), 1.0, None)

    monkeypatch.setattr("xscatter.estimators.sightline.choose_clouds", misled)
    monkeypatch.setattr("xscatter.estimators.thin_screen.is_one_thin_screen", lambda _: True)
    monkeypatch.setattr("xscatter.estimators.azimuth._worth_a_fit", lambda *_: False)
    monkeypatch.setattr("xscatter.fit.summary.has_nebula", lambda _: True)
    result = xscatter.fit_delay(small_halo, distance_range="7:22kpc", single_scattering=True)
    (screen,) = result.screens
    assert any("nebula" in warning for warning in result.warnings)
    assert screen.distance_pc == pytest.approx(1e4, rel=0.06)
    assert np.median([sector["distance_pc"] for sector in screen.sectors]) == pytest.approx(1e4, rel=0.1)
    assert screen.extinction_mag == pytest.approx(12, rel=0.25)


@pytest.mark.usefixtures("small_grids")
@pytest.mark.parametrize(("weak_gain", "searches"), [(15.0, 2), (300.0, 1)])
def test_a_cloud_far_weaker_than_another_is_sought_again_with_a_finer_past(
    two_clouds, monkeypatch, weak_gain, searches
):
    models = []

    def bright_and_weak(model, selector):
        models.append(model)
        significance = tuple(Significance(log_bayes_factor=gain - 5, gain=gain) for gain in (3000.0, weak_gain))
        return Selection(SimpleNamespace(model=model), 0.0, significance, 1.0, None)

    monkeypatch.setattr("xscatter.estimators.sightline.choose_clouds", bright_and_weak)
    selection, _ = search_clouds(DelayData(two_clouds), Assumed(None), None)
    assert len(models) == searches
    assert selection.fit.model is models[-1]
    start, span = two_clouds.good_times.start[0], two_clouds.good_times.span
    steps = [np.interp(start - 2 * span, model.source.nodes, np.gradient(model.source.nodes)) for model in models]
    assert steps[-1] == pytest.approx(steps[0] / searches, rel=0.1)
