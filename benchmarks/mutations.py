"""Switch off each behaviour that the docs promise, in a copy of the checkout, and see that a test fails.

    python benchmarks/mutations.py [WORDS ...]

The tests must pass first. With words, only the behaviours whose names hold one are tried. The exit
status is the number that no test noticed.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
TESTS_FAILED = 1

# Name: the file, its text, what replaces that, and the tests that should notice, as a file and words for -k.
MUTATIONS = {
    "flares are left out": ("data/halo.py", "if not len(self.flares):", "if True:", "fit/test_safeguards.py", "flare"),
    "a poor fit widens one screen": (
        "infer/thin/estimator.py",
        "tempered(temperature)",
        "tempered(1.0)",
        "fit/test_safeguards.py",
        "poor",
    ),
    "a poor fit widens several": (
        "infer/clouds.py",
        "variance_factor(fit), fit",
        "1.0, fit",
        "fit/test_safeguards.py",
        "several",
    ),
    "a neighbour's annuli are dropped": (
        "infer/thin/counting.py",
        "in data.halo.neighbours:",
        "in ():",
        "fit/test_safeguards.py",
        "neighbour",
    ),
    "area factors": (
        "reduce/binning.py",
        "given_factors(observations, area_factors)",
        "[1.0] * len(observations)",
        "fit/test_safeguards.py",
        "area",
    ),
    "pointing errors are taken out": (
        "reduce/centre.py",
        "core) if recenter else np.zeros(2)",
        "core) if (recenter := False) else np.zeros(2)",
        "reduce/test_effects.py",
        "centroid",
    ),
    "pile-up is corrected": (
        "reduce/source.py",
        "counts, exposure = _unpiled(",
        "_ = _unpiled(",
        "reduce/test_effects.py",
        "pileup",
    ),
    "rivals are weighed on the same photons": (
        "infer/thin/windows.py",
        "scan := scan_window(problem, window, resolution, reach)",
        "scan := scan_window(problem, window, resolution)",
        "infer/test_thin_search.py",
        "rival",
    ),
    "rivals are ranked": (
        "infer/thin/posterior.py",
        "key=lambda peak: -peak.log_integral",
        "key=lambda peak: peak.log_alpha[0]",
        "infer/test_thin_search.py",
        "rival",
    ),
    "a peak is followed past its window": (
        "infer/thin/windows.py",
        "while scans and len(tried)",
        "while False and len(tried)",
        "infer/test_thin_search.py",
        "followed",
    ),
    "a weak peak's floor counts": (
        "infer/thin/windows.py",
        "fine[0] if self.coarse is None else",
        "fine[0] if True else",
        "infer/test_thin_search.py",
        "floor",
    ),
    "a weak echo gets more photons": (
        "infer/thin/windows.py",
        "return _FARTHER_BACK if",
        "return LOOK_BACK if",
        "infer/test_thin_search.py",
        "weak_echo",
    ),
    "still echoes are not used": (
        "infer/thin/cells.py",
        "_FARTHEST_BACK = 10.0",
        "_FARTHEST_BACK = 1e9",
        "infer/test_thin_search.py",
        "too_old",
    ),
    "the scan follows the determinant": (
        "infer/thin/model.py",
        "            add_halo_determinant(",
        "            (",
        "infer/test_thin_kernel.py",
        "climbs",
    ),
    "the rings' scatter is integrated out": (
        "infer/thin/scatter.py",
        "log_normalisation + averaged",
        "log_normalisation",
        "infer/test_thin_kernel.py",
        "scatter",
    ),
    "a calm source's time scale grows": (
        "infer/thin/revision.py",
        "factor = _timescale_factor(model, alpha, fit)",
        "factor = 1.0",
        "infer/test_thin_search.py",
        "lengthens",
    ),
    "dust in front is fitted": (
        "infer/thin/revision.py",
        "foreground = _needs_foreground(model, alpha, fit)",
        "foreground = False",
        "infer/test_thin_energy.py",
        "front",
    ),
    "a peak at the edge is no distance": (
        "infer/thin/estimator.py",
        "_EDGE_DROP = 2.0",
        "_EDGE_DROP = -1.0",
        "infer/test_thin_screen.py",
        "edge",
    ),
    "a broad peak is no distance": (
        "infer/thin/estimator.py",
        "_WIDEST_INTERVAL = 2.0",
        "_WIDEST_INTERVAL = 1e9",
        "infer/test_thin_search.py",
        "broad",
    ),
    "a side lobe is no distance": (
        "infer/thin/estimator.py",
        "if may_be_a_side_lobe and",
        "if False and",
        "infer/test_thin_screen.py",
        "side_lobe",
    ),
    "a period is carried into the past": (
        "model/inputs.py",
        "return find_period(",
        "return None and find_period(",
        "infer/test_thin_screen.py",
        "strictly",
    ),
    "another galaxy skips the clouds": (
        "fit/likelihood.py",
        "return low < high and may_echo",
        "return False and may_echo",
        "infer/test_thin_screen.py",
        "another_galaxy",
    ),
    "the scan overrules marginal clouds": (
        "fit/likelihood.py",
        "_CLEAR_CLOUD = 1e-5",
        "_CLEAR_CLOUD = 1.0",
        "fit/test_sightline.py",
        "marginal",
    ),
    "but not a thick one": (
        "infer/sightline.py",
        "if any(_has_depth(",
        "if False and any(_has_depth(",
        "fit/test_sightline.py",
        "marginal_thick",
    ),
    "nodes follow a moving echo": (
        "model/curve.py",
        "_STILL_PAST = 1.5",
        "_STILL_PAST = 0.0",
        "model/test_setup.py",
        "nodes_follow",
    ),
    "clouds follow the determinant": (
        "infer/optimise.py",
        "_MOST_BALANCINGS = 8",
        "_MOST_BALANCINGS = 0",
        "infer/test_marginal.py",
        "unseen",
    ),
    "an unseen past widens a cloud's error": (
        "infer/marginal.py",
        "(marginal if follow else _gaussian)",
        "_gaussian",
        "infer/test_marginal.py",
        "unseen",
    ),
    "a faint ring's posterior is followed": (
        "infer/marginal.py",
        "_FEW_COUNTS = 300",
        "_FEW_COUNTS = 0",
        "fit/test_rings.py",
        "few_counts",
    ),
    "faint rings get finer cells": (
        "fit/rings.py",
        "    if not burst.lasting:\n        choice",
        "    if False:\n        choice",
        "fit/test_rings.py",
        "near_the_limit",
    ),
    "the burst's time is checked": (
        "fit/rings.py",
        "    if wrong:\n",
        "    if False:\n",
        "fit/test_rings.py",
        "wrong_burst_time",
    ),
    "compact sources are cut out": (
        "model/inputs.py",
        "return find_point_sources(self.visits)",
        "return ()",
        "fit/test_across_the_sky.py",
        "point",
    ),
    "a steady ring is not dust": (
        "infer/clouds.py",
        "_MOST_STEADY_RINGS = 8",
        "_MOST_STEADY_RINGS = 0",
        "fit/test_across_the_sky.py",
        "shell",
    ),
    "tilts are sought": (
        "infer/azimuth.py",
        "if not _worth_a_fit(planes, plain):",
        "if True:",
        "fit/test_across_the_sky.py",
        "gradient",
    ),
    "a wrong profile is not used": (
        "infer/source_distance.py",
        "if not fits or choice.log_evidence - fits[0].log_evidence > _shortfall_allowed(choice):\n"
        "        return replace(from_grains(choice), contradicted=True)",
        "if not fits:\n        return from_grains(choice)",
        "fit/test_sightline.py",
        "another_sightline",
    ),
    "a map goes on thinly": ("model/haze.py", "self.between_clouds * ", "", "model/test_setup.py", "beyond_its_end"),
    "the haze ends at the source": (
        "infer/source_distance.py",
        "_with_haze_to_source(choice.fit)",
        "choice.fit",
        "fit/test_sightline.py",
        "another_sightline",
    ),
    "one cloud gives no source": (
        "infer/source_distance.py",
        "_LEAST_DEPTH = 1.6",
        "_LEAST_DEPTH = 0.0",
        "fit/test_sightline.py",
        "one_thin_cloud",
    ),
    "bumps get narrow rings": (
        "infer/thin/revision.py",
        "if bumpy or layout",
        "if layout",
        "infer/test_thin_search.py",
        "uneven_dust",
    ),
    "a slow echo gets narrow rings": (
        "infer/thin/revision.py",
        "_LEAST_CROSSED = 2.5",
        "_LEAST_CROSSED = 0.0",
        "infer/test_thin_search.py",
        "too_slow",
    ),
    "a far screen must be the surer": ("infer/sightline.py", "is_surer and ", "", "fit/test_sightline.py", "the_surer"),
    "a rough fit that matters is finished": (
        "infer/nearby.py",
        "elif rough.log_posterior + rough.gain < hopeless_below or",
        "elif True or",
        "infer/test_nearby.py",
        "merger",
    ),
    "a blurred ring is followed exactly": (
        "infer/marginal.py",
        "None if rough else ",
        "",
        "infer/test_nearby.py",
        "blurred",
    ),
    "text stays text": (
        "report/markup.py",
        "from html import escape",
        "escape = str",
        "report/test_report.py",
        "stays_text",
    ),
}


def is_noticed(copy, file, text, replacement, tests, words):
    path = copy / "xscatter" / file
    original = path.read_text("utf-8")
    if original.count(text) != 1:
        raise SystemExit(f"{file} has {original.count(text)} of {text!r}. Bring this list up to date.")
    path.write_text(original.replace(text, replacement), "utf-8")
    command = [sys.executable, "-B", "-m", "pytest", "-x", f"tests/{tests}", "-k", words]
    status = subprocess.run(command, cwd=copy, capture_output=True, check=False).returncode
    shutil.copy2(ROOT / "xscatter" / file, path)  # with its date, so that its compiled loops stay valid
    return status == TESTS_FAILED


def main():
    chosen = [name for name in MUTATIONS if any(word in name for word in sys.argv[1:] or [""])]
    survivors = 0
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(shutil.copytree(ROOT, Path(scratch, "checkout"), ignore=shutil.ignore_patterns(".*")))
        for name in chosen:
            noticed = is_noticed(copy, *MUTATIONS[name])
            survivors += not noticed
            print("noticed " if noticed else "SURVIVED", name, flush=True)
    return survivors


if __name__ == "__main__":
    sys.exit(main())
