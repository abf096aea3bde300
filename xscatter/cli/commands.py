"""Each command: options in, one call of the public API, and the answer out."""

from __future__ import annotations

import os
from argparse import Namespace
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import xscatter
from xscatter import units
from xscatter.cli import terminal
from xscatter.errors import InputError
from xscatter.io.files import check_writable

_REMEDIES = ("energy", "recenter", "auto_mask", "radii", "time_bin", "streak", "pileup", "cut_flares")
_REDUCTION = (*_REMEDIES, "source", "masks", "include", "region_image", "hi_map", "co_map", "dust_map")
_GEOMETRY = ("distance_range", "source_distance", "source_redshift", "dust_distance")
_ESTIMATOR = ("wings", "gaps", "map_method", "resamples")
_RINGS = (
    "burst_time", "light_curve", "burst_time_error", "fit_burst_time", "fit_centre", "centre_error",
    "screens", "start", "fluence", "effective_area", "photon_energy", "dust_table",
)  # fmt: skip
_MOST_ANNULI_SHOWN = 30


def _given(options: Namespace, *names: str) -> dict[str, Any]:
    """The options that the user set. The API has the defaults."""
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


def _pairs(items: list[str] | None, flag: str) -> dict[str, str]:
    pairs = [item.rpartition("=") for item in items or ()]
    if not all(key and value for key, _, value in pairs):
        raise InputError(f"{flag} takes KEY=VALUE. See --help for an example.")
    return {key.strip(): value.strip() for key, _, value in pairs}


def _check_outputs(options: Namespace, *names: str) -> None:
    """Before any work. No output may be an input, or another output, even with --overwrite."""
    outputs = _given(options, *names, "report")
    values = (
        item
        for key, value in vars(options).items()
        if key not in outputs
        for item in (value if isinstance(value, list) else [value])
    )
    taken = {os.path.realpath(value.partition("[")[0].lstrip("@")) for value in values if isinstance(value, str)}
    for path in outputs.values():
        if os.path.realpath(path) in taken:
            raise InputError(f"{path} is also an input or another output. Choose another name.")
        taken.add(os.path.realpath(path))
        check_writable(path, options.overwrite)


def _campaign(options: Namespace) -> list[xscatter.Observation]:
    campaign = xscatter.read_campaign(options.events, fov=options.fov or (), exposure_maps=options.expmap or ())
    parts = (part for one in campaign for part in (one, *one.fov.values(), one.exposure_map) if part)
    inputs = {os.path.realpath(part.name.partition("[")[0]) for part in parts}
    for path in _given(options, "output", "report", "profile").values():
        if os.path.realpath(path) in inputs:
            raise InputError(f"{path} is one of the inputs. Choose another name.")
    return campaign


def _halo(options: Namespace, **more: Any) -> xscatter.BinnedHalo:
    from xscatter.io.product import is_halo_file

    if len(options.events) == 1 and is_halo_file(options.events[0]):
        halo = xscatter.read_halo(options.events[0])
        _check_already_applied(options, halo)
        return halo.rebinned(**_given(options, "radii", "time_bin"))
    factors = {
        key: units.strip(value, "", "--area-factor")
        for key, value in _pairs(options.area_factor, "--area-factor").items()
    }
    with terminal.progress("Reducing") as progress:
        return xscatter.bin_events(
            _campaign(options), **_given(options, *_REDUCTION), area_factors=factors, progress=progress, **more
        )


def _check_already_applied(options: Namespace, halo: xscatter.BinnedHalo) -> None:
    """A binned file takes the flags of the reduction only if they repeat what made it."""
    made = dict(halo.provenance["options"], source=list(halo.source))
    made["energy"] = made["energy_kev"]
    asked = _given(options, *_REDUCTION, "fov", "expmap", "area_factor")
    if "source" in asked:
        asked["source"] = list(units.position(asked["source"]))
    if "energy" in asked:
        band = units.band(asked["energy"])
        asked["energy"] = band and list(band)
    if new := [
        name for name, value in asked.items() if name not in ("radii", "time_bin") and made.get(name, ()) != value
    ]:
        raise InputError(
            f"{options.events[0]} is already binned, so its {', '.join(new).replace('_', ' ')} cannot change. "
            "Drop that option, or give the event files."
        )


def _changes(options: Namespace) -> dict[str, str]:
    return ({"campaign.exposure": options.exposure} if options.exposure else {}) | _pairs(options.set, "--set")


def _scenario(options: Namespace) -> xscatter.Scenario:
    return xscatter.load_scenario(Path(options.scenario) if options.scenario else options.preset or "m31")


def _save(options: Namespace, result: Any, *, output: bool = True) -> None:
    if output and getattr(options, "output", None):
        result.write(options.output, overwrite=options.overwrite)
    if options.report:
        xscatter.write_report(result, options.report, command=options.line, overwrite=options.overwrite)


def demo(options: Namespace) -> None:
    _check_outputs(options)
    if not options.json:
        print("Simulating a variable source behind dust, writing it to FITS, reading it back and fitting it.")
        print("The first run also compiles the inner loops.\n", flush=True)
    result, truth = xscatter.run_demo(seed=options.seed)
    _save(options, result)
    lines = [("True distance", units.format_distance(truth)), *result.summary()]
    terminal.answer(options.json, result.to_dict() | {"true_distance_pc": truth}, terminal.facts(lines))


def info(options: Namespace) -> None:
    found = xscatter.describe_events(
        options.events, source=options.source, fov=options.fov or (), exposure_maps=options.expmap or ()
    )
    blocks = []
    for one in found["observations"]:
        target = "{:.5f} {:+.5f}".format(*one["target_deg"]) if one["target_deg"] else "none named"
        lines = [
            ("File", one["path"]),
            ("Observation", f"{one['telescope']} {one['instrument']} {one['obs_id']}, {one['start_utc'][:19]} UTC"),
            ("Target", f"{one['object']} at {target}"),
            ("Events", f"{one['events']:,} in {one['good_time_s']:,.1f} s of good time"),
            *[
                (label, one[key])
                for label, key in (("Outline", "fov"), ("Exposure map", "exposure_map"), ("Unusable", "problem"))
                if one[key]
            ],
            *[("Note", note.removeprefix(one["path"] + ": ")) for note in one["warnings"]],
        ]
        blocks.append(terminal.facts(lines))
    terminal.answer(options.json, found, *blocks)


def detect(options: Namespace) -> None:
    from xscatter.io.regions.objects import ds9_text, write_ds9

    _check_outputs(options, "output")
    circles = list(xscatter.detect_sources(_campaign(options), **_given(options, "source", "energy", "threshold")))
    sources = [
        {"ra_deg": c.center.ra.deg, "dec_deg": c.center.dec.deg, "radius_arcsec": c.radius.value} for c in circles
    ]
    if options.output:
        write_ds9(circles, options.output, options.overwrite)
    text = f"Wrote {len(circles)} sources to {options.output}" if options.output else ds9_text(circles).rstrip()
    terminal.answer(options.json, {"sources": sources}, text)


def bin(options: Namespace) -> None:
    _check_outputs(options, "output")
    halo = _halo(options, **_given(options, "distance_range"))
    _save(options, halo)
    document = halo.to_dict()
    annuli = zip(halo.radii, halo.radii[1:], document["counts"], document["area_arcsec2"], strict=False)
    rows = [["Inner (arcsec)", "Outer (arcsec)", "Counts", "Area (arcsec²)"]]
    rows += [[f"{inner:.2f}", f"{outer:.2f}", f"{counts:,}", f"{area:,.1f}"] for inner, outer, counts, area in annuli]
    terminal.answer(
        options.json, document, terminal.facts(halo.summary()), terminal.table(rows) * (len(rows) <= _MOST_ANNULI_SHOWN)
    )


def fit(options: Namespace) -> None:
    _check_outputs(options, "output")
    halo = _halo(options)
    with terminal.progress("Searching") as progress:
        result = xscatter.fit_delay(
            halo, **_given(options, *_GEOMETRY, *_ESTIMATOR, "method", "light_curves", "seed"), progress=progress
        )
    _save(options, result)
    terminal.answer(options.json, result.to_dict(), terminal.facts(result.summary()))


def rings(options: Namespace) -> None:
    from xscatter.io.results import table_format, write_table

    _check_outputs(options, "output", "profile")
    for name, path in _given(options, "output", "profile").items():
        if name == "profile" or not path.lower().endswith(".json"):
            table_format(path)
    halo = _halo(options)
    region_files = _region_files(options, halo)
    with terminal.progress("Screens") as progress:
        result = xscatter.fit_rings(halo, **_given(options, *_GEOMETRY, *_RINGS), progress=progress)
    _save(options, result)
    if options.profile:
        write_table(result.profile, options.profile, options.overwrite)
    if region_files:
        from xscatter.io.regions.objects import write_ds9

        for name, shapes in result.regions().items():
            write_ds9(list(shapes), region_files[name], options.overwrite)
    terminal.answer(
        options.json,
        result.to_dict(),
        terminal.table(result.summary()) * bool(result.screens),
        terminal.facts(result.facts()),
    )


def _region_files(options: Namespace, halo: xscatter.BinnedHalo) -> dict[str, Path]:
    if not options.regions:
        return {}
    try:
        Path(options.regions).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{options.regions}: cannot be made a directory ({error.strerror}).") from None
    stems = [Path(visit.name.partition("[")[0]).name.partition(".")[0] for visit in halo.visits]
    stems = [stem if stems.count(stem) == 1 else f"{stem}_{number}" for number, stem in enumerate(stems, 1)]
    files = {
        visit.name: Path(options.regions, f"{stem}_rings.reg") for visit, stem in zip(halo.visits, stems, strict=True)
    }
    for path in files.values():
        check_writable(path, options.overwrite)
    return files


def variability(options: Namespace) -> None:
    if bool(options.events) == bool(options.light_curve):
        raise InputError("Give either event files or --light-curve.")
    if options.light_curve:
        curve = xscatter.read_light_curve(options.light_curve)
    else:
        halo = _halo(options)
        curve = halo.light_curve(options.time_bin or halo.good_times.duration / 500)
    result = xscatter.measure_variability(curve)
    snippet = (
        f'For a scenario:\n[source]\namplitude = {result.amplitude:.3g}\ntimescale = "{result.timescale / 1e3:.3g}ks"'
    )
    terminal.answer(options.json, result.to_dict(), terminal.facts(result.summary()), snippet)


def simulate(options: Namespace) -> None:
    simulation = xscatter.simulate_campaign(_scenario(options).updated(_changes(options)), seed=options.seed)
    files = simulation.write(options.directory, overwrite=options.overwrite)
    truth, events = simulation.truth(), sum(one.rows for one in simulation.observations)
    lines = [
        ("Wrote", f"{len(files)} files in {options.directory}"),
        ("Events", f"{events:,} in {len(simulation.observations)} observations"),
    ]
    lines += [("Dust", units.format_distance(screen["distance_pc"])) for screen in truth["screens"]]
    lines += [("Burst time", f"{truth['burst_time_utc']} UTC")] * bool(truth["burst_time_utc"])
    terminal.answer(options.json, truth | {"events": events, "files": list(map(str, files))}, terminal.facts(lines))


def trials(options: Namespace) -> None:
    from xscatter.plan.trials import dask_executor

    _check_outputs(options)
    scenario = _scenario(options).updated(_changes(options))
    grid = {key: values.split(",") for key, values in _pairs(options.grid, "--grid").items()}
    cluster = dask_executor(options.scheduler) if options.scheduler else nullcontext()
    with cluster as executor, terminal.progress("Trials") as progress:
        result = xscatter.run_trials(
            scenario, n=options.n, seed=options.seed, method=options.method, grid=grid, search=options.search,
            withhold=options.withhold.split(",") if options.withhold else (), dust_map=options.use_map,
            bin_options=_given(options, *_REMEDIES), fit_options=_given(options, *_ESTIMATOR, "distance_range"),
            table=options.output, overwrite=options.overwrite, executor=executor, progress=progress,
            jobs=os.cpu_count() or 1 if options.jobs is None else options.jobs,
        )  # fmt: skip
    _save(options, result, output=False)
    terminal.answer(options.json, result.to_dict(), terminal.table(result.summary()))


def plan(options: Namespace) -> None:
    settings = _given(options, "target", "telescope", "effective_area", "resolution", "galaxy_area", "fluence")
    if options.precision:
        settings["precision"] = units.strip(options.precision, "", "--precision")
    forecast = xscatter.plan_campaign(_scenario(options), changes=_changes(options), **settings)
    terminal.answer(options.json, forecast.to_dict(), terminal.facts(forecast.summary()))
