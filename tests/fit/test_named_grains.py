"""Named grain models, and the columns that a result gives."""

import math
from dataclasses import replace

import numpy as np
import pytest

import xscatter
from xscatter import InputError, models
from xscatter.cli.main import main
from xscatter.fit.grain_models import not_ruled_out
from xscatter.likelihood.bands import Bands
from xscatter.options.fitting import GrainName, Scattering
from xscatter.physics import sizes, spheres

LARGEST, DEPTHS, COUNTS, AREA = 0.32, (0.25, 0.35), 3e6, 100.0
SPECTRUM = {"energy_min": 0.6, "energy_max": 6.0, "photon_index": 1.0, "absorbed_below": 1.1, "cutoff": 2.0}
BURST = {
    "source": SPECTRUM | {"rate": 0.0, "amplitude": 0.0},
    "grains": {"model": "mrn", "largest": LARGEST, "scattering": "rayleigh-gans"},
    "screens": [{"distance": pc, "optical_depth": depth} for pc, depth in zip((500, 1800), DEPTHS, strict=True)],
    "bursts": [{"time": "-20ks", "counts": COUNTS}],
    "campaign": {"exposure": "6ks", "segment": "2ks", "gap": "15ks"},
    "instrument": {"telescope": "swift", "field": 1000.0, "background": 1e-6},
    "single_scattering": True,
}
FLUENCE = {"fluence": COUNTS / AREA, "effective_area": AREA}
FREE = {"grains": ["zda04", "mrn"], "free": "a_max", "scattering": "rayleigh-gans"}


def observed(settings):
    campaign = xscatter.simulate_campaign(xscatter.Scenario().updated(settings), seed=3)
    return xscatter.bin_events(campaign.observations, energy="0.6:6", recenter=False), campaign.truth()


def pull(truth, value, interval):
    return math.log(value / truth) / (math.log(interval[1] / interval[0]) / 2)


def width(interval):
    return math.log(interval[1] / interval[0]) / 2


@pytest.fixture(scope="module")
def rings():
    halo, truth = observed(BURST)
    return lambda **more: xscatter.fit_rings(halo, burst_time=truth["burst_time_utc"], single_scattering=True, **more)


@pytest.fixture(scope="module")
def compared(rings):
    return rings(**FREE, **FLUENCE)


def test_the_true_grains_come_first_with_their_largest_radius(compared):
    best, other = compared.grain_models
    assert (best["name"], other["name"], other["a_max_um"]) == ("mrn", "zda04", None)
    assert compared.log_evidence == pytest.approx(best["log_evidence"], abs=0.01)
    assert best["log_evidence"] > other["log_evidence"] + 5
    assert abs(pull(LARGEST, best["a_max_um"], best["a_max_um_interval68"])) < 3.5
    assert width(best["a_max_um_interval68"]) < 0.05
    assert not any("do not fit" in warning for warning in compared.warnings)


def test_a_fluence_gives_each_screens_column_and_the_total(compared):
    per_hydrogen = models.MRNGrains(a_max=LARGEST, scattering="rayleigh-gans").enclosed(1e6, 1.0) / 1.87e21
    for column, depth in zip((*compared.screens, compared.column), (*DEPTHS, sum(DEPTHS)), strict=True):
        assert abs(pull(depth, column.optical_depth_1kev, column.optical_depth_1kev_interval68)) < 3.5
        assert abs(pull(depth / per_hydrogen, column.n_h_cm2, column.n_h_cm2_interval68)) < 3.5
        assert width(column.optical_depth_1kev_interval68) < 0.12


def test_without_named_grains_the_intervals_hold_their_freedom(rings, compared):
    (free, _), (named, _) = rings(**FLUENCE).screens, compared.screens
    assert abs(pull(DEPTHS[0], free.optical_depth_1kev, free.optical_depth_1kev_interval68)) < 3
    assert width(free.optical_depth_1kev_interval68) > 1.5 * width(named.optical_depth_1kev_interval68)
    assert width(free.n_h_cm2_interval68) > 0.29


def test_a_model_that_is_not_ruled_out_widens_the_column(rings):
    class Fewer(PowerLaw):
        def size_distribution(self, radius, material):
            return super().size_distribution(radius, material) / 2

    grains = [kind(largest=LARGEST, scattering="rayleigh-gans") for kind in (PowerLaw, Fewer)]
    column = rings(grains=grains, **FLUENCE).screens[0]
    assert width(column.optical_depth_1kev_interval68) < 0.1
    assert 2 < column.n_h_cm2_interval68[1] / column.n_h_cm2_interval68[0] < 2.4


def test_one_scattering_and_no_fluence_give_no_column_and_wrong_grains_are_rejected(rings):
    result = rings(grains=models.MRNGrains(a_max=0.1, scattering="gaussian"))
    for column in (*result.screens, result.column):
        assert (column.optical_depth_1kev, column.n_h_cm2, column.a_v_mag_interval68) == (None, None, None)
        assert "--fluence" in column.column_reason
    assert any("do not fit" in warning or "moving a cloud" in warning for warning in result.warnings)


def test_grains_that_move_a_cloud_do_not_give_the_distances(rings, monkeypatch):
    monkeypatch.setattr("xscatter.estimators.named_grains._MOVED", 0.0)
    result = rings(**FREE)
    assert result.model.grains.flexible
    assert result.grain_models[0]["a_max_um"] is None
    assert any("moving a cloud" in warning for warning in result.warnings)


def test_the_model_and_the_result_survive_a_file(compared, tmp_path):
    compared.model.write(tmp_path / "model.toml")
    again = xscatter.fit_model(compared.halo, xscatter.models.read_model(tmp_path / "model.toml"))
    assert again.model.grains.scattering == "rayleigh-gans"
    assert again.log_evidence == pytest.approx(compared.log_evidence, abs=1)
    assert again.grain_models[0]["a_max_um"] == pytest.approx(compared.grain_models[0]["a_max_um"], rel=0.01)
    compared.write(tmp_path / "result.json")
    read = xscatter.read_result(tmp_path / "result.json")
    assert (read.column, read.grain_models, read.screens) == (compared.column, compared.grain_models, compared.screens)
    assert read.to_table()["n_h_cm2_upper68"][0] == compared.screens[0].n_h_cm2_interval68[1]


def test_only_grains_that_are_neither_in_the_intervals_nor_ruled_out_are_warned_of():
    (warning,) = not_ruled_out(["zda04", "mrn", "wd01", "own"], [1.0, 0.5, 0.05])
    assert warning.startswith("The grains wd01 are 20 times less likely than zda04")


def test_the_command_prints_the_ranking(compared, tmp_path, capsys):
    compared.halo.write(tmp_path / "halo.fits")
    flags = "--grains zda04 --grains mrn --free a_max,index --scattering rayleigh-gans --single-scattering"
    assert not main(["rings", str(tmp_path / "halo.fits"), "--burst-time", compared.burst["time_utc"], *flags.split()])
    printed = capsys.readouterr().out
    assert printed.index("Grains: mrn") < printed.index("; index 3.") < printed.index("Grains: zda04")


@pytest.fixture(scope="module")
def binary():
    source = SPECTRUM | {"distance": 8000, "rate": 5.0, "amplitude": 0.6, "timescale": "3ks", "hardening": 0.8}
    sky = {"source": source, "screens": [{"distance": 3500, "optical_depth": 0.8}], "campaign.exposure": "12ks"}
    sky |= {"grains": BURST["grains"], "instrument": {"field": 480.0, "blur": 0.35}, "single_scattering": True}
    return observed(sky)[0]


def test_a_size_needs_the_sources_distance_if_there_is_one_screen(binary):
    grains = models.MRNGrains(a_max=models.LogUniform(0.04, 1.5), scattering="rayleigh-gans")
    parts = (models.GaussianCloud(distance=3500, extinction=4), grains, models.Background())
    model = models.Model(models.VariableSource(distance=8000), *parts)
    known = xscatter.fit_model(binary, model)
    (size,), (screen,) = known.grain_models, known.screens
    assert abs(pull(LARGEST, size["a_max_um"], size["a_max_um_interval68"])) < 3.5
    assert abs(pull(0.8, screen.optical_depth_1kev, screen.optical_depth_1kev_interval68)) < 3.5
    assert width(screen.optical_depth_1kev_interval68) < 0.12
    unknown = xscatter.fit_model(binary, known.model.with_part(models.HaloWidth()))
    (size,) = unknown.grain_models
    assert (size["a_max_um"], size["a_max_um_interval68"], unknown.column.n_h_cm2) == (None, None, None)
    assert "--source-distance" in size["reason"]


def test_a_bands_samples_scatter_as_the_sources_photons_do(binary):
    (visit,) = binary.visits
    channel = np.arange(visit.source.by_channel.shape[1]) + visit.source.first_channel
    energy = 2 ** ((channel - 7.5) / 4)
    expected = np.average(energy**-2.0, weights=visit.source.by_channel.sum(axis=0))
    bands = Bands.choose([visit], 1, 1.5)
    assert np.mean(bands.samples**-2.0) > 1.1 * expected
    assert np.mean(bands.with_own_spectrum([visit]).samples ** -2.0) == pytest.approx(expected, rel=0.02)
    assert not bands.with_own_spectrum([replace(visit, first_orders="HETG")]).from_source


class PowerLaw(models.SphericalGrains):
    power = models.Parameter(3.5)
    largest = models.Parameter(0.25)

    def size_distribution(self, radius, material):
        scale = 10 ** (-15.11 if material == "silicate" else -15.13)
        return scale * radius**-self.power * ((radius > 0.005) & (radius < self.largest))


def test_a_size_distribution_of_ones_own():
    angle = np.array([30.0, 300, 1000])
    mine, mrn = (one.log_cross_section(np.array(2.0), angle) for one in (PowerLaw(), models.MRNGrains()))
    assert mine == pytest.approx(mrn, abs=0.03)
    with pytest.raises(InputError, match="no size_distribution"):
        models.SphericalGrains().log_cross_section(1.0, angle)
    with pytest.raises(InputError, match="must be finite"), np.errstate(all="ignore"):
        PowerLaw(power=500).log_cross_section(1.0, angle)


def test_the_options_name_what_there_is():
    assert GrainName.__args__ == tuple(models.grains.NAMED_GRAINS) == tuple(sizes.SIZE_DISTRIBUTIONS)
    assert Scattering.__args__ == spheres.SCATTERING


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grains": "chalk"}, "one of mrn"),
        ({"grains": models.MRNGrains}, "an instance"),
        ({"grains": ["mrn", "MRN"]}, "named twice"),
        ({"grains": "wd01", "free": "a_max"}, "--grains mrn"),
        ({"grains": "mrn", "free": "a_max,colour"}, "one of a_max, index"),
        ({"grains": "mrn", "method": "chi2"}, "chi2"),
    ],
)
def test_refusals(binary, options, message):
    with pytest.raises(InputError, match=message):
        xscatter.fit_delay(binary, **options)


def test_twice_scattered_light_from_another_generator_gives_the_optical_depths(shared):
    halo = xscatter.bin_events(xscatter.read_campaign(shared / "sightlines/dense_burst"), energy="0.8:5")
    result = xscatter.fit_rings(halo, burst_time="2015-06-06T17:45:48", grains="mrn", scattering="gaussian")
    assert [screen.optical_depth_1kev for screen in result.screens] == pytest.approx([0.5, 0.7], rel=0.07)
