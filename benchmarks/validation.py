"""Run the Monte Carlo studies of docs/validation.md and print their tables.

    python benchmarks/validation.py [STUDY ...] [--jobs N] [--runs DIR] [--fraction F] [--ranks FILE]

With no names, all run. Finished trials are kept in DIR, so a stopped run resumes and a finished one only prints.
"""

import argparse
import os
from pathlib import Path

from matplotlib.figure import Figure

from xscatter import load_scenario, read_result, run_trials

SEED = 2026
EXPOSURES = {"campaign.exposure": ["3Ms", "5Ms", "7Ms", "10Ms"]}
CHI2 = {"method": "chi2", "search": (0.78, 1.22), "seed": 2004}
"""The paper's statistic, over the paper's own range."""
BEST_FIT_ONLY = CHI2 | {"fit_options": {"resamples": 0}}
FIVE = {"campaign.exposure": "5Ms"}
THREE = {"campaign.exposure": "3Ms"}
SHORTER = {"campaign.exposure": "40ks"}
FAINTER = {"bursts.0.counts": 6e5}
CROWDED = {
    "screens": [
        {"distance": distance, "thickness": share * distance, "extinction": extinction}
        for distance, share, extinction in (
            (150, 0.01, 0.004),
            (300, 0.005, 0.15),
            (420, 0.03, 0.4),
            (480, 0.01, 0.3),
            (720, 0.02, 0.5),
            (1100, 0.08, 0.1),
            (2100, 0.03, 0.3),
        )
    ],
    "bursts": [{"time": "-50ks", "counts": 1e7}],
    "campaign": {"exposure": "12ks", "segment": "4ks", "gap": "20ks"},
}
NO_DUST = {"screens.0.extinction": 0}
EVERYTHING = FIVE | {
    "campaign.segment": "160ks",
    "campaign.gap": "30ks",
    "instrument": {"field": 504, "dither": 32, "mode": "full", "streak": True, "pileup": True, "grade_survival": 0.5},
}
NO_PILEUP = FIVE | {"instrument.pileup": False}
CLOUDS = THREE | {"screens.0.clumpiness": 1.0, "screens.0.clump_size": "8arcsec"}
# The effects are tried one at a time on a short LMC campaign, where each is easier to see than on M31.
PLAIN = {
    "source.energy_min": 1.5,
    "source.energy_max": 1.5,
    "campaign.exposure": "240ks",
    "campaign.segment": "40ks",
    "campaign.gap": "5ks",
    "source.timescale": "40ks",
    "instrument": {
        "field": 300,
        "offset": 0,
        "wings": False,
        "dither": 0,
        "pointing_error": 0,
        "neighbours": 0,
    },
}
FRAMES = {"instrument.frame_time": 3.24104}
EFFECTS = {
    "wings": ({"instrument.wings": True}, {}, {"fit_options": {"wings": False}}),
    "streak": ({"instrument.frame_time": 0.44104, "instrument.streak": True}, {}, {"fit_options": {"wings": False}}),
    "pileup": (
        FRAMES | {"instrument.pileup": True, "instrument.wings": True},
        {"bin_options": {"pileup": "correct"}},
        {},
    ),
    "pointing": ({"instrument.pointing_error": 1.0}, {}, {"bin_options": {"recenter": False}}),
    "edges": ({"instrument.dither": 32, "instrument.offset": 110}, {}, {"withhold": ["fov"]}),
    "holes": ({"instrument.neighbours": 12, "instrument.holes": True}, {}, {"withhold": ["holes"]}),
    "neighbours": ({"instrument.neighbours": 8, "instrument.neighbour_rate": 0.01}, {}, {"withhold": ["masks"]}),
    "flares": (
        {"instrument.flare_interval": "60ks", "instrument.background_scatter": 0.3},
        {},
        {"bin_options": {"cut_flares": False}},
    ),
    "area": ({"instrument.area_scatter": 0.2}, {}, {"withhold": ["area-factors"]}),
}


def screens(count):
    distances = [420, 1900, 830, 5200, 290, 1250][:count]
    return {
        "screens": [{"distance": distance, "extinction": 0.2} for distance in distances],
        "bursts": [{"time": "-40ks", "counts": 2e5}],
        "campaign": {"exposure": "8ks", "segment": "2ks", "gap": "6ks"},
        "instrument": {"field": 1000, "blur": 1.0, "background": 1e-6},
    }


# Name: preset, changes to it, trials, and options of run_trials. Every search is blind but the paper's own.
STUDIES = {
    "paper-chi2": ("paper", {}, 1000, BEST_FIT_ONLY | {"grid": EXPOSURES}),
    "chi2-intervals": ("paper", FIVE, 60, CHI2),
    "m31-chi2": ("m31", {}, 400, BEST_FIT_ONLY | {"grid": EXPOSURES}),
    **{
        f"m31-{exposure}": ("m31", {"campaign.exposure": exposure}, trials, {})
        for exposure, trials in (("3Ms", 400), ("5Ms", 200), ("7Ms", 60), ("10Ms", 60))
    },
    "m31-realistic": ("m31-realistic", FIVE, 40, {}),
    "m31-realistic-one-band": ("m31-realistic", FIVE, 40, {"fit_options": {"bands": 1}}),
    "wide": ("demo", PLAIN, 400, {"seed": SEED + 1}),
    "clumpy": ("m31", FIVE | {"screens.0.clumpiness": 0.5, "screens.0.clump_rings": True}, 60, {}),
    "gaps": ("m31", {"campaign": {"exposure": "3750ks", "segment": "150ks", "gap": "52ks"}}, 60, {}),
    "binary": ("binary", {}, 60, {}),
    "steep": ("m31", FIVE | {"source.slope": 3}, 60, {}),
    "flares": (
        "m31",
        THREE | {"source.amplitude": 0.05, "source.flare_interval": "700ks", "source.flare_duration": "100ks"},
        60,
        {},
    ),
    "chandra": ("m31-chandra", NO_PILEUP, 120, {}),
    "dustless": ("m31", THREE | NO_DUST, 50, {}),
    "dustless-wide": ("demo", PLAIN | NO_DUST | {"instrument.wings": True}, 100, {}),
    "no-dust": ("haze", {"haze.extinction": 0, "campaign.exposure": "20ks"}, 100, {}),
    "monitor": ("m31", FIVE | {"monitor.before": "10Ms"}, 40, {"grid": {"monitor.error": [0.3, 0.1]}}),
    "schedule": ("m31", FIVE | {"campaign.segment": "1.25Ms", "campaign.gap": "3.3Ms"}, 40, {}),
    "outburst": ("m31", THREE | {"source.outburst": 1.7}, 40, {}),
    **{
        f"pileup-{remedy}": ("m31-chandra", FIVE, 20, {"bin_options": {"pileup": remedy}})
        for remedy in ("auto", "warn", "correct", "annulus")
    },
    "m31-everything": ("m31-realistic", EVERYTHING, 100, {}),
    "m31-everything-unpiled": ("m31-realistic", EVERYTHING | NO_PILEUP, 100, {}),
    **{
        f"effect-{name}-{label}": ("demo", PLAIN | changes, 60, options)
        for name, (changes, *both) in EFFECTS.items()
        for label, options in zip(("with", "without"), both, strict=True)
    },
    **{f"map-{kind or 'none'}": ("m31", CLOUDS, 90, {"dust_map": kind}) for kind in (None, "true", "blurred", "wrong")},
    **{
        f"map-chi2-{method or 'free'}-{kind or 'none'}": (
            "m31",
            CLOUDS | FIVE,
            40,
            CHI2 | {"dust_map": kind, "fit_options": {"resamples": 0, "map_method": method}},
        )
        for method, kind in (("fixed", "true"), ("compare", "true"), ("fixed", "wrong"), (None, None))
    },
    **{name: (name, {}, 60, {}) for name in ("arms", "thick", "haze")},
    "pair": ("pair", {}, 20, {}),
    "source-profile": ("arms", SHORTER, 60, {"fit_options": {"dust_profile": "true"}}),
    "source-uniform": ("haze", {}, 60, {"fit_options": {"dust_profile": "uniform"}}),
    "source-grains": ("arms", SHORTER, 60, {"fit_options": {"source_distance": "fit"}}),
    "source-wrong": ("arms", SHORTER, 12, {"fit_options": {"dust_profile": "wrong"}}),
    "tilted": ("tilted", FAINTER, 100, {}),
    "face-on": ("tilted", FAINTER | {"screens.0.tilt_east": 0, "screens.0.tilt_north": 0}, 100, {}),
    "crowded": ("tilted", CROWDED, 100, {}),
    "grb": ("lmc-grb", {}, 200, {}),
    "grb-stacked": ("lmc-grb", {"bursts.0.counts": 6e4, "campaign.exposure": "1Ms"}, 60, {}),
    "grb-stacked-dustless": ("lmc-grb", {"campaign.exposure": "1Ms"} | NO_DUST, 100, {}),
    **{f"screens-{count}": ("lmc-grb", screens(count), {0: 200, 1: 200}.get(count, 30), {}) for count in (0, 1, 3, 6)},
}
RANDOM_SKIES = 500
RANKED = ("distance", "blend", "source", "thickness", "tilt", "optical_depth", "total_optical_depth")
SHARES = (
    "false_alarm_below_1_percent",
    "confidently_wrong",
    "in_outer_tenth_percent",
    "right_number_of_screens",
    "echo_detected",
    "invented_thin_cloud",
)


def run_study(name, runs, jobs, fraction):
    preset, changes, trials, settings = STUDIES[name]
    runs.mkdir(exist_ok=True)
    scenario, count = load_scenario(preset).updated(changes), max(1, round(trials * fraction))
    settings = {"search": "all", "seed": SEED} | settings
    return run_trials(scenario, n=count, jobs=jobs, table=runs / f"{name}.ecsv", **settings)


def run_random_skies(runs, jobs, fraction):
    runs.mkdir(exist_ok=True)
    count = max(1, round(RANDOM_SKIES * fraction))
    return run_trials("random", n=count, seed=SEED + 12, jobs=jobs, table=runs / "random.ecsv")


def plot_ranks(runs, path):
    """Where the truth fell in the posteriors of the random skies."""
    result, figure = read_result(runs / "random.ecsv"), Figure(figsize=(12, 5.2), layout="constrained")
    for number, quantity in enumerate(RANKED, 1):
        result.plot_ranks(quantity, figure.add_subplot(2, 4, number)).set(xlabel="", ylabel="")
    figure.supxlabel("Probability that the fit gave to values below the truth", fontsize="medium")
    figure.supylabel("Number", fontsize="medium")
    figure.savefig(path, dpi=85)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("studies", nargs="*", help="names, or the starts of names followed by *")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--runs", type=Path, default=Path("runs"))
    parser.add_argument("--fraction", type=float, default=1.0, help="of each study's trials")
    parser.add_argument("--ranks", type=Path, help="a PNG file for the rank histograms of the random skies")
    options = parser.parse_args()
    for pattern in options.studies or ["random", "*"]:
        if pattern == "random":
            print(run_random_skies(options.runs, options.jobs, options.fraction), flush=True)
            continue
        names = [name for name in STUDIES if name == pattern or (pattern[-1] == "*" and name.startswith(pattern[:-1]))]
        for name in names or parser.error(f"no study {pattern}; choose from random, {', '.join(STUDIES)}"):
            result = run_study(name, options.runs, options.jobs, options.fraction)
            for row, point in zip(result.summary()[1:], result.points, strict=True):
                shares = ("-" if point[key] is None else f"{point[key]:.1%}" for key in SHARES)
                print(f"| {name} | {' | '.join((*row, *shares))} |", flush=True)
            if len(result.points[0]["clouds"]) > 1 or name in ("thick", "tilted", "face-on"):
                print(*(f"|   | {' | '.join(row)} |" for row in result.cloud_summary()), sep="\n", flush=True)
    if options.ranks:
        plot_ranks(options.runs, options.ranks)


if __name__ == "__main__":
    main()
