"""A burst's spectrum and fluence, and the screens' own spectra."""

import json
import math
import shutil
import subprocess
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.io import fits

import xscatter
from tests.responses import EDGES, MIDDLES, blurring, write_rmf
from tests.skies import after_an_outburst
from tests.support import FIXTURES, write_arf
from xscatter import InputError, models
from xscatter.cli.main import main
from xscatter.data.halo import Photons
from xscatter.data.response import EffectiveArea
from xscatter.fit.calibration import Calibration, source_fluence
from xscatter.fit.spectra.grains import repeat_gain
from xscatter.fit.spectra.light import Light, haze_extinction
from xscatter.inference.optimise import Fit
from xscatter.likelihood.binding import bind
from xscatter.likelihood.scattering import LOG_ANGLES
from xscatter.models.source import NOMINAL_COUNTS
from xscatter.physics.absorption import absorption_cross_section

pytestmark = pytest.mark.usefixtures("small_grids")

INDEX, N_H, BAND = 1.5, 6e21, (0.6, 5.0)
AREA = 400 + 300 * np.sin(MIDDLES)
EFFICIENCY = 0.6
ENERGY = np.linspace(0.3, 10, 4000)


@pytest.fixture(scope="module")
def responses(tmp_path_factory):
    folder = tmp_path_factory.mktemp("responses")
    arf, rmf = write_arf(folder / "a.arf", AREA, edges=EDGES), write_rmf(folder / "a.rmf", EFFICIENCY * blurring())
    return {"arfs": arf, "rmfs": rmf}


def burst(responses, screens, *, counts, seed=0, repeated=False, **source):
    """A sky of the paper's dust, its true power law at 1 keV, and a model that knows the grains."""
    source = {"energy_min": 0.3, "energy_max": 10, "photon_index": INDEX, "n_h": N_H} | source
    files = {"arf": str(responses["arfs"]), "rmf": str(responses["rmfs"])}
    scenario = xscatter.load_scenario("lmc-grb").updated(
        {
            "single_scattering": not repeated,
            "source": source,
            "screens": [{"distance": pc, "extinction": a_v, "thickness": 0.02 * pc} for pc, a_v in screens],
            "bursts": [{"time": "-30ks", "counts": counts}],
            "campaign": {"exposure": "20ks", "segment": "10ks", "gap": "30ks"},
            "instrument": {"field": 1200, "background": 4e-7, **files},
        }
    )
    simulation = xscatter.simulate_campaign(scenario, seed=seed)
    depth = repeated * 0.15 * sum(a_v for _, a_v in screens) * ENERGY**-1.8
    direct = ENERGY ** -source["photon_index"] * np.exp(-source["n_h"] * absorption_cross_section(ENERGY) - depth)
    level = counts / np.trapezoid(direct * EFFICIENCY * np.interp(ENERGY, MIDDLES, AREA), ENERGY)
    clouds = [models.GaussianCloud(distance=pc, extinction=a_v * counts / NOMINAL_COUNTS) for pc, a_v in screens]
    parts = [models.PaperGrains(flexible=False), models.Background(), *clouds]
    if repeated:
        parts.append(models.RepeatedScattering(column_scale=models.LogNormal(NOMINAL_COUNTS / counts, 1.5)))
    return SimpleNamespace(
        halo=xscatter.bin_events(simulation.observations, recenter=False, energy=BAND),
        model=models.Model(models.Burst(time=simulation.burst_time), *parts),
        level=level,
        direct=level * np.trapezoid(direct * (BAND[0] < ENERGY) * (BAND[1] > ENERGY), ENERGY),
    )


def pull(spectrum, name, truth):
    low, high = getattr(spectrum, f"{name}_interval68")
    return abs(getattr(spectrum, name) - truth) / ((high - low) / 2)


def in_band(level, power):
    """The integral of level x E^power."""
    return level * (BAND[1] ** (power + 1) - BAND[0] ** (power + 1)) / (power + 1)


@pytest.fixture(scope="module")
def sky(responses):
    sky = burst(responses, [(600, 1.0), (1500, 0.5)], counts=8e6)
    sky.result = xscatter.fit_model(sky.halo, sky.model).with_spectrum(**responses)
    return sky


def test_with_no_column_there_is_a_spectrum_and_no_fluence(sky):
    found = sky.result.spectrum
    assert max(pull(found, "photon_index", INDEX), pull(found, "absorption_n_h_cm2", N_H)) < 3.5
    assert np.ptp(found.photon_index_interval68) < 0.15
    assert found.goodness_of_fit["p_value"] > 1e-4
    assert (found.fluence_per_cm2, found.direct_fluence_erg_per_cm2, found.fluence_from) == (None, None, None)
    assert "--n-h" in found.reason


@pytest.mark.parametrize("column", [{"a_v": 1.5}, {"n_h": 0.5 * 1.87e21, "column_screen": 2}])
def test_a_column_gives_the_fluence(sky, column):
    found = sky.result.with_spectrum(**column).spectrum
    assert found.band_kev == BAND
    assert found.fluence_per_cm2 == pytest.approx(in_band(sky.level, -INDEX), rel=0.07)
    assert found.fluence_erg_per_cm2 == pytest.approx(1.602e-9 * in_band(sky.level, 1 - INDEX), rel=0.08)
    assert pull(found, "direct_fluence_per_cm2", sky.direct) < 3.5
    assert np.ptp(found.direct_fluence_per_cm2_interval68) < 0.1 * sky.direct
    assert found.extinction_mag == pytest.approx(1.5, rel=0.05)


def test_the_columns_error_goes_into_the_fluence_and_is_saved(sky, tmp_path):
    result = sky.result.with_spectrum(a_v="1.5:20%")
    low, high = result.spectrum.fluence_per_cm2_interval68
    assert math.log(high / low) / 2 == pytest.approx(0.2, rel=0.05)
    result.write(tmp_path / "a.json")
    assert xscatter.read_result(tmp_path / "a.json").spectrum == result.spectrum
    assert "erg/cm²" in str(result)


def test_the_halo_of_an_afterglow_does_not_share_the_backgrounds_spectrum(responses):
    sky = burst(responses, [(600, 1.0), (9000, 3.0)], counts=2e6, rate=5.0, amplitude=0.0)
    rng, count, visits = np.random.default_rng(0), 10_000, []
    for visit in sky.halo.visits:  # each is given a flat, hard background
        area = np.append(0, np.cumsum(visit.areas(visit.radii).sum(axis=(0, 1))))
        hard = {
            "time": rng.uniform(*visit.good_times.knots[[0, -1]], count),
            "radius": np.interp(rng.uniform(0, area[-1], count), area, visit.radii),
            "azimuth": rng.uniform(0, 2 * np.pi, count),
            "zone": np.zeros(count, int),
            "energy": rng.uniform(4.0, 4.5, count),
        }
        columns = {name: np.append(own, hard[name]).astype(own.dtype) for name, own in vars(visit.photons).items()}
        visits.append(replace(visit, photons=Photons(**columns)[np.argsort(columns["time"])]))
    halo = replace(sky.halo, visits=tuple(visits))
    found = xscatter.fit_model(halo, sky.model.with_part(models.Wings())).with_spectrum(**responses).spectrum
    assert found.goodness_of_fit["chi2"] < 1.5 * found.goodness_of_fit["dof"]
    assert pull(found, "photon_index", INDEX) < 3.5


def test_free_grains_widen_the_intervals(sky):
    solution = sky.result._echo.solution
    loose = replace(solution)
    vars(loose)["model"] = solution.model.with_part(models.PaperGrains())
    found = replace(sky.result, _echo=replace(sky.result._echo, solution=loose)).with_spectrum(a_v=1.5).spectrum
    assert found.free_grains
    assert np.ptp(found.photon_index_interval68) > 5 * np.ptp(sky.result.spectrum.photon_index_interval68)


def test_a_spectrum_that_is_no_power_law_has_only_a_direct_fluence(sky, responses, tmp_path):
    """An area with a false bump makes it seem so."""
    bumpy = write_arf(tmp_path / "b.arf", AREA * (1 + 2 * np.exp(-((np.log(MIDDLES / 1.6) / 0.3) ** 2))), edges=EDGES)
    found = sky.result.with_spectrum(arfs=bumpy, rmfs=responses["rmfs"], a_v=1.5).spectrum
    assert (found.photon_index, found.fluence_erg_per_cm2) == (None, None)
    assert "not an absorbed power law" in found.reason
    assert 0.4 * sky.direct < found.direct_fluence_per_cm2 < 0.9 * sky.direct


def test_thick_dust_gives_the_fluence_before_scattering(responses):
    sky = burst(responses, [(600, 4.0), (1500, 4.0)], counts=4e6, repeated=True)
    result = xscatter.fit_model(sky.halo, sky.model).with_spectrum(**responses)
    assert result.spectrum.fluence_from == "twice-scattered light"
    assert pull(result.spectrum, "fluence_per_cm2", in_band(sky.level, -INDEX)) < 3.5
    known = result.with_spectrum(a_v=8)
    assert known.spectrum.fluence_per_cm2 == pytest.approx(in_band(sky.level, -INDEX), rel=0.08)
    assert known.spectrum.direct_fluence_per_cm2 == pytest.approx(sky.direct, rel=0.08)
    assert pull(known.spectrum, "absorption_n_h_cm2", N_H) < 3.5
    assert known.warnings == result.warnings
    assert "twice-scattered light makes it" in result.with_spectrum(a_v=2).warnings[-1]


def test_a_cameras_smaller_area_counts_once(sky):
    """It is in that camera's ARF, and in the area factor of its observations too."""
    visits = [replace(visit, efficiency=factor) for visit, factor in zip(sky.halo.visits, (1.0, 0.2), strict=True)]
    halo = replace(sky.halo, visits=tuple(visits))
    arfs = [
        EffectiveArea(np.array([0.1, 10.0]), np.full(2, 500 * visit.efficiency), visit.name, obs_id=visit.obs_id)
        for visit in visits
    ]
    calibration = Calibration.of(halo, models.PaperGrains(), energy=1.5, fluence=100, area=None, arfs=arfs)
    assert np.dot(calibration.area_weights, [one.at(2) for one in calibration.responses]) == pytest.approx(500)


def test_kicks_within_a_screen_add_as_gaussians_do():
    angle, width, depth = np.exp(LOG_ANGLES), 200.0, 1.5

    def kicks(n):
        return depth**n / math.factorial(n) * np.exp(-0.5 * angle**2 / (n * width**2)) / (2 * np.pi * n * width**2)

    seen = angle < 3 * width
    gain = repeat_gain(np.maximum(kicks(1), 1e-30)[None], 1.0)[0]
    assert gain[seen] == pytest.approx((sum(map(kicks, range(1, 15)))[seen] / kicks(1)[seen]), rel=0.01)


def folded(path, arf, photons):
    """The net counts, their variance and those of a model, in the soft and the hard half, as Sherpa finds them."""
    header, table = fits.getheader(path, 1), fits.getdata(path, 1)
    background = fits.getdata(path.with_name(header["BACKFILE"]), 1)
    with fits.open(path.with_name(header["RESPFILE"])) as blocks:
        matrix = np.zeros((len(MIDDLES), header["DETCHANS"]))
        for row, line in zip(matrix, blocks["MATRIX"].data, strict=True):
            row[line["F_CHAN"] - header["TLMIN1"] :][: line["N_CHAN"]] = line["MATRIX"]
    seconds = header["EXPOSURE"]
    model = seconds * (photons * np.diff(EDGES) * fits.getdata(path.with_name(arf), 1)["SPECRESP"]) @ matrix
    net = table["COUNTS"] - seconds * background["RATE"]
    halves = np.array([MIDDLES < 1.3, MIDDLES > 1.3]) * (table["QUALITY"] == 0)
    return halves @ net, halves @ (table["COUNTS"] + (seconds * background["STAT_ERR"]) ** 2), halves @ model


def test_overlapping_rings_of_different_spectra_are_separated(responses, tmp_path):
    spectra = [{"photon_index": 2.5, "n_h": 1e21}, {"photon_index": 0.5, "n_h": 1e22}]
    skies = [
        burst(responses, [(pc, 1.0)], counts=counts, seed=pc, **own)
        for pc, counts, own in zip((800, 850), (3e6, 2e7), spectra, strict=True)
    ]
    visits = []
    for pair in zip(*(sky.halo.visits for sky in skies), strict=True):
        columns = {name: np.concatenate([vars(one.photons)[name] for one in pair]) for name in vars(pair[0].photons)}
        visits.append(replace(pair[0], photons=Photons(**columns)[np.argsort(columns["time"])]))
    model = skies[0].model.with_part(models.GaussianCloud(distance=850)).with_binning(bands=1)
    result = xscatter.fit_model(replace(skies[0].halo, visits=tuple(visits)), model).with_spectrum(**responses)
    files = result.write_spectra(tmp_path)
    for number, (sky, own) in enumerate(zip(skies, spectra, strict=True), 1):
        photons = sky.level * MIDDLES ** -own["photon_index"] * np.exp(-own["n_h"] * absorption_cross_section(MIDDLES))
        path = tmp_path / f"screen{number}.pha"
        net, variance, model = folded(path, f"screen{number}_dust.arf", photons * (MIDDLES > 0.3))
        assert np.all(np.abs(net - model) < 3.5 * np.sqrt(variance) + 0.06 * model)
        assert fits.getdata(path, 1)["COUNTS"].sum() > 1.08 * net.sum()
    if shutil.which("fitsverify"):
        subprocess.run(["fitsverify", "-q", *files], check=True, capture_output=True)


def test_a_rings_own_arf_gives_its_flux(sky, tmp_path):
    """By the paper's law, a ring has τ s / (1 + s)² of the burst in each unit of ln(delay), for s = (θE / 360)²."""
    sky.result.write_spectra(tmp_path)
    delay = np.concatenate([np.linspace(3e4, 4e4), np.linspace(7e4, 8e4)])[:, None]
    scaled = delay / (1500 * 1.2096e-3) * (MIDDLES / 360) ** 2
    rate = np.mean(0.5 * 0.15 * MIDDLES**-1.8 * scaled / (1 + scaled) ** 2 / delay, axis=0)
    flux = rate * sky.level * MIDDLES**-INDEX * np.exp(-N_H * absorption_cross_section(MIDDLES))
    net, variance, model = folded(tmp_path / "screen2.pha", "screen2.arf", flux)
    assert np.all(np.abs(net - model) < 3.5 * np.sqrt(variance) + 0.02 * model)


def test_spectra_replace_only_their_own_files_and_only_if_asked(sky, tmp_path):
    sky.result.write_spectra(tmp_path)
    with pytest.raises(InputError, match="exists"):
        sky.result.write_spectra(tmp_path)
    shutil.copy(tmp_path / "screen2.pha", tmp_path / "screen2_grouped.pha")
    first_only = replace(sky.result._echo, fitted=sky.result._echo.fitted.only([0]))
    files = replace(sky.result, _echo=first_only).write_spectra(tmp_path, overwrite=True)
    assert set(tmp_path.iterdir()) == {*files, tmp_path / "screen2_grouped.pha"}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"n_h": 0.7}, "such as 7e21"),
        ({"n_h": 7e21, "a_v": 3}, "Give only one"),
        ({"column_screen": 1}, "--n-h or --a-v"),
        ({"arf_aperture": 30}, "needs that option"),
    ],
)
def test_bad_options(sky, options, cause):
    with pytest.raises(InputError, match=cause):
        sky.result.with_spectrum(**options)


def test_the_command_takes_an_arf_with_no_fluence(responses, tmp_path, capsys):
    """The fixture's photons all have one energy."""
    flags = ["--burst-time", "2026-07-09T04:52:11", "--single-scattering", "--spectra", str(tmp_path / "new"), "--json"]
    assert main(["rings", str(FIXTURES / "burst"), *flags, "--arf", str(responses["arfs"]), "--a-v", "1"]) == 0
    spectrum = json.loads(capsys.readouterr().out)["spectrum"]
    assert (spectrum["photon_index"], spectrum["fluence_per_cm2"]) == (None, None)
    assert spectrum["reason"]
    assert len(list((tmp_path / "new").glob("screen?.pha"))) == 2
    assert main(["rings", "missing.fits", *flags]) == 2
    assert "--overwrite" in capsys.readouterr().err


def test_each_cell_of_an_outburst_stands_for_the_angles_that_it_holds():
    """Haze beside the source is seen through far wider angles than the rest, in the same cells."""
    halo, monitor = after_an_outburst([1500], photons=1e5)
    parts = (models.EvenHaze(path=None, extinction=2.0), models.Monitor(light_curve=monitor), models.Background())
    source = models.VariableSource(outburst=True, distance=3000)
    bound = bind(models.Model(source, models.PaperGrains(), *parts), halo)
    fit = Fit.at(bound.binned, bound.start)
    light = Light.of(fit, 3000.0)
    (haze,) = light.dust
    sent = source_fluence(fit.model, fit.parameters.log_rate) * haze_extinction(fit, fit.parameters.haze)
    phase = models.PaperGrains().log_cross_section(np.array(halo.energy), np.exp(haze.log_angle))
    assert sent * (haze.unit_brightness * np.exp(phase)) @ light.exposure == pytest.approx(haze.counts.sum(), rel=0.02)
