import json
import shutil
import signal
import subprocess
import sys

import pytest

import xscatter
from tests.support import FIXTURES
from xscatter.cli.main import main

CAMPAIGN, BURST = FIXTURES / "campaign", FIXTURES / "burst"
COMMANDS = ["demo", "info", "detect", "bin", "fit", "rings", "variability", "simulate", "trials", "plan"]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        status = main([str(argument) for argument in arguments])
        output = capsys.readouterr()
        assert status == 0, output.err
        return json.loads(output.out, parse_constant=pytest.fail) if "--json" in arguments else output.out

    return call


def test_demo(run):
    result = run("demo", "--json")
    low, high = result["interval68_pc"]
    assert abs(result["distance_pc"] - result["true_distance_pc"]) < 2 * (high - low) < 2000


def test_the_keys_that_scripts_rely_on(run):
    assert run("info", CAMPAIGN, "--json")["observations"][0].keys() >= {
        "path",
        "telescope",
        "instrument",
        "events",
        "good_time_s",
    }
    assert run("bin", CAMPAIGN, "-o", "halo.fits", "--json").keys() >= {
        "radii_arcsec",
        "counts",
        "area_arcsec2",
        "events_kept",
    }
    assert run("fit", "halo.fits", "--distance-range", "7kpc:14kpc", "--json").keys() >= {
        "method", "detected", "distance_pc", "interval68_pc", "interval95_pc", "effective_distance_pc",
        "false_alarm_probability", "warnings",
    }  # fmt: skip
    rings = run(
        "rings", BURST, "--burst-time", json.loads((BURST / "truth.json").read_text())["burst_time_utc"], "--json"
    )
    assert "warnings" in rings
    assert rings["screens"][0].keys() >= {"distance_pc", "interval68_pc", "significance", "counts"}
    assert run("trials", "--preset", "lmc-grb", "-n", 2, "--jobs", 1, "--json").keys() >= {
        "n", "median_ratio", "half_width", "rejected", "detected", "coverage68", "coverage95",
    }  # fmt: skip


def test_the_public_names():
    assert all(callable(getattr(xscatter, name)) for name in xscatter.__all__ if name != "__version__")


def test_a_binned_file_takes_repeated_flags_but_not_new_ones(run, capsys):
    flags = ["--mask", CAMPAIGN / "sources.reg", "--energy", "0.5:5", "--radii", "3:90:1"]
    run("bin", CAMPAIGN, *flags, "-o", "halo.fits")
    search = [*flags, "--distance-range", "7kpc:14kpc", "--json"]
    assert run("fit", "halo.fits", *search) == run("fit", CAMPAIGN, *search)
    assert main(["fit", "halo.fits", "--energy", "1:2"]) == 2
    assert "already binned" in capsys.readouterr().err


def test_rings_outputs(run, tmp_path):
    text = run(
        "rings",
        BURST,
        "--burst-time",
        "899960000",
        "-o",
        "screens.ecsv",
        "--profile",
        "dust.fits",
        "--regions",
        "rings",
    )
    assert "1.50" in text or "1.49" in text
    assert len(xscatter.read_region(next((tmp_path / "rings").iterdir())).terms) == 2
    assert {path.name for path in tmp_path.iterdir()} == {"screens.ecsv", "dust.fits", "rings"}


def test_detect_writes_a_mask_that_bin_takes(run):
    run("detect", CAMPAIGN, "-o", "found.reg")
    assert (
        run("bin", CAMPAIGN, "--mask", "found.reg", "--json")["events_kept"]
        < run("bin", CAMPAIGN, "--json")["events_kept"] - 100
    )


@pytest.mark.parametrize(
    "line",
    [
        "fit missing.fits",
        "fit {} --energy 5:1",
        "fit {} --source nowhere",
        "fit {} --mask missing.reg",
        "fit {} --bogus",
        "rings {}",
        "bin {} -o no/such/halo.fits",
        "bin {} --area-factor 3",
        "simulate out --preset m32",
        "plan --precision much",
        "simulate out --seed -1",
        "simulate out --exposure 5kpc",
        "trials -n 0",
        "trials --set source.colour=1",
        "variability",
    ],
)
def test_bad_input_is_one_line_and_status_2(run, capsys, tmp_path, line):
    assert main(line.format(CAMPAIGN).split()) == 2
    output = capsys.readouterr()
    assert (output.out, output.err.count("\n")) == ("", 1)
    assert not list(tmp_path.iterdir())


def test_an_input_is_never_an_output(run, tmp_path):
    folder = shutil.copytree(CAMPAIGN, tmp_path / "own")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    for name in ("sources.reg", "acisf90001_evt2.fits", "acisf90001_fov1.fits"):
        assert main(["bin", "own", "--mask", "own/sources.reg", "-o", f"own/{name}", "--overwrite"]) == 2
    assert before == {path: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert f"example:\n  xscatter {command} " in capsys.readouterr().out


def test_help_imports_nothing_heavy():
    code = (
        "import sys, xscatter.cli.main as m; m.build_parser(); print(sorted({'numpy', 'astropy'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"


def test_ctrl_c_while_writing_leaves_nothing(run, tmp_path, monkeypatch):
    monkeypatch.setattr("xscatter.simulate.files.write_json", lambda *_: signal.raise_signal(signal.SIGINT))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert main(["simulate", "out", "--preset", "lmc-grb"]) == 130
    finally:
        signal.signal(signal.SIGINT, previous)
    assert not list((tmp_path / "out").iterdir())


def test_the_library_neither_prints_nor_connects(capfd, monkeypatch):
    monkeypatch.setattr("socket.socket.connect", lambda *_: pytest.fail("the network was used"))
    halo = xscatter.bin_events(xscatter.read_campaign(BURST))
    assert len(xscatter.fit_rings(halo, burst_time="2026-07-09T04:52:10.816", source_redshift=1).screens) == 2
    assert tuple(capfd.readouterr()) == ("", "")
