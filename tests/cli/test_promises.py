"""What the docs promise of the commands' streams and seeds."""

import json

import xscatter
from tests.support import field, write_events
from xscatter.cli.main import main


def test_warnings_go_to_standard_error_and_leave_the_json_alone(tmp_path, capsys):
    path = str(write_events(tmp_path / "a.fits", field(source=300, background=900)))
    assert main(["bin", path, path, "--radii", "20,70", "--json"]) == 0
    output = capsys.readouterr()
    assert "given twice" in output.err
    assert output.err.splitlines() == [f"xscatter: warning: {one}" for one in json.loads(output.out)["warnings"]]


def test_simulate_takes_its_seed(tmp_path):
    assert main(["simulate", str(tmp_path), "--preset", "lmc-grb", "--exposure", "2ks", "--seed", "7"]) == 0
    written = next(xscatter.read_campaign(tmp_path)[0].chunks()).time
    scenario = xscatter.load_scenario("lmc-grb").updated({"campaign.exposure": "2ks"})
    for seed in (7, 8):
        (observation,) = xscatter.simulate_campaign(scenario, seed=seed).observations
        assert (sorted(next(observation.chunks()).time) == sorted(written)) == (seed == 7)
