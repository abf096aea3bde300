import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest

import xscatter
from xscatter import InputError

SCENARIO = "lmc-grb"
STUDY = {"n": 4, "seed": 3, "grid": {"campaign.exposure": ["2ks", "3ks"], "instrument.field": ["300"]}}
COMMAND = ["trials", "--preset", SCENARIO, "-n", "4", "--seed", "3", "--grid", "campaign.exposure=2ks,3ks"]
COMMAND += ["--grid", "instrument.field=300"]
PATIENCE = 240
"""Seconds. Only a failing test waits this long."""


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    path = tmp_path_factory.mktemp("trials") / "serial.ecsv"
    xscatter.run_trials(SCENARIO, table=path, **STUDY)
    return path.read_bytes()


def rows_in(path):
    return sum(line[0].isdigit() for line in path.read_text().splitlines()) if path.exists() else 0


def wait_for_rows(path, count, process):
    deadline = time.monotonic() + PATIENCE
    while rows_in(path) < count:
        assert process.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_processes_and_threads_give_the_same_table(tmp_path, reference):
    xscatter.run_trials(SCENARIO, table=tmp_path / "processes.ecsv", jobs=2, **STUDY)
    with ThreadPoolExecutor(2) as threads:
        xscatter.run_trials(SCENARIO, table=tmp_path / "threads.ecsv", executor=threads, **STUDY)
    assert (tmp_path / "processes.ecsv").read_bytes() == (tmp_path / "threads.ecsv").read_bytes() == reference


def test_a_killed_run_resumes_without_repeating_itself(tmp_path, reference):
    path = tmp_path / "killed.ecsv"
    with subprocess.Popen([sys.executable, "-m", "xscatter", *COMMAND, "--jobs", "1", "-o", path]) as process:
        wait_for_rows(path, 2, process)
        process.kill()
    finished, calls = rows_in(path), []
    with path.open("a") as torn:
        torn.write("1 5 10000.0 99")
    xscatter.run_trials(SCENARIO, table=path, progress=lambda done, total: calls.append(done), **STUDY)
    assert calls == list(range(finished + 1, 9))
    assert path.read_bytes() == reference


@contextmanager
def dask_worker(scheduler, folder):
    """With no nanny, which would spend seconds on restarting it once it is killed."""
    command = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler, "--no-nanny", "--no-dashboard"]
    command += ["--host", "127.0.0.1", "--nthreads", "1", "--local-directory", folder]
    with subprocess.Popen(command) as worker:
        try:
            yield worker
        finally:
            worker.kill()


@pytest.mark.filterwarnings("ignore")
def test_dask_with_a_worker_killed_mid_run(tmp_path, reference):
    distributed = pytest.importorskip("distributed")
    path = tmp_path / "dask.ecsv"
    with (
        distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        dask_worker(cluster.scheduler_address, tmp_path) as victim,
        dask_worker(cluster.scheduler_address, tmp_path),
    ):
        cluster.wait_for_workers(2, timeout=PATIENCE)
        command = [sys.executable, "-m", "xscatter", *COMMAND, "--scheduler", cluster.scheduler_address, "-o", path]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            wait_for_rows(path, 1, process)
            assert victim.poll() is None
            victim.kill()
            assert rows_in(path) < 8
            assert process.wait(PATIENCE) == 0
    assert path.read_bytes() == reference


def test_another_study_does_not_touch_the_table(tmp_path, reference):
    (tmp_path / "a.ecsv").write_bytes(reference)
    with pytest.raises(InputError, match="differs in seed"):
        xscatter.run_trials(SCENARIO, table=tmp_path / "a.ecsv", **STUDY | {"seed": 4})
    assert (tmp_path / "a.ecsv").read_bytes() == reference


def test_the_forecast_agrees_with_the_fits_own_errors():
    scenario = xscatter.load_scenario("m31").updated({"campaign.exposure": "7Ms"})
    table = xscatter.run_trials(scenario, n=5, seed=0).to_table()
    typical = np.median(table["upper68_pc"] - table["lower68_pc"]) / 2 / 770e3
    forecast = xscatter.plan_campaign(scenario)
    assert forecast.values["expected_precision"] == pytest.approx(typical, rel=0.25)


@pytest.mark.parametrize(
    ("preset", "options"), [("lmc-grb", {"fit_options": {"resamples": 0}}), ("m31", {"bin_options": {"radius": 5}})]
)
def test_an_option_that_the_method_lacks_is_refused(preset, options):
    with pytest.raises(InputError, match=r"no option (resamples|radius)"):
        xscatter.run_trials(preset, n=1, seed=0, **options)
