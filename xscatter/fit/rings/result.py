"""What `fit_rings` returns."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from xscatter.data import clock
from xscatter.data.halo import BinnedHalo
from xscatter.errors import InputError
from xscatter.fit.result import FORMAT_VERSION, finite
from xscatter.physics.geometry import angle_at_delay
from xscatter.units import format_distance

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class DustScreen:
    """One screen. Its intervals hold photon noise and the known distance's error, and nothing else."""

    distance_pc: float
    interval68_pc: tuple[float, float]
    interval95_pc: tuple[float, float]
    effective_distance_pc: float
    thickness_pc: float
    """The r.m.s. depth. It also takes up any error in the PSF or the centre."""
    counts: float
    significance: float
    """In Gaussian sigma, allowing for the search."""
    local_significance: float
    false_alarm_probability: float
    burst_time_error_pc: float
    centre_error_pc: float
    optical_depth: float | None = None
    extinction_mag: float | None = None


def _plain(value: Any) -> Any:
    return [finite(side) for side in value] if isinstance(value, tuple) else finite(value)


@dataclass(frozen=True, eq=False, repr=False)
class RingsResult:
    """The screens behind a burst's rings, nearest first."""

    screens: tuple[DustScreen, ...]
    burst: Mapping[str, Any]
    """``time_s`` and ``time_utc`` as used; with a fitted time, also ``fitted_*`` and ``fitted_error_s``."""
    centre: Mapping[str, Any]
    goodness_of_fit: Mapping[str, float]
    """χ² of the stacked histogram, and the ``largest_residual_sigma`` that any further ring could have."""
    warnings: tuple[str, ...] = ()
    provenance: Mapping[str, Any] = field(default_factory=dict)
    unknown: str = "dust"
    _profile: Mapping[str, list[Any]] = field(default_factory=dict)
    _halo: BinnedHalo | None = None
    _candidates: tuple[DustScreen, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """What ``xscatter rings --json`` prints."""
        return {
            "format_version": FORMAT_VERSION,
            "kind": "rings",
            "distance_of": self.unknown,
            "screens": [{key: _plain(value) for key, value in asdict(screen).items()} for screen in self.screens],
            "burst": dict(self.burst),
            "centre": dict(self.centre),
            "goodness_of_fit": dict(self.goodness_of_fit),
            "warnings": list(self.warnings),
            "provenance": dict(self.provenance),
            "profile": dict(self._profile),
        }

    @classmethod
    def _from_dict(cls, saved: Mapping[str, Any]) -> RingsResult:
        def restored(key: str, value: Any) -> Any:
            if isinstance(value, list):
                return tuple(restored(key, side) for side in value)
            return math.inf if value is None and key.endswith("_pc") else value

        screens = tuple(DustScreen(**{k: restored(k, v) for k, v in screen.items()}) for screen in saved["screens"])
        return cls(
            screens, saved["burst"], saved["centre"], saved["goodness_of_fit"], tuple(saved["warnings"]),
            saved["provenance"], saved["distance_of"], saved["profile"],
        )  # fmt: skip

    def to_table(self) -> Any:
        """An astropy table with a row for each screen."""
        from astropy.table import Table

        columns: dict[str, Any] = {}
        for name in DustScreen.__dataclass_fields__:
            values = np.array([getattr(screen, name) for screen in self.screens], dtype=float)
            if name.startswith("interval"):
                lower, upper = values.reshape(-1, 2).T
                columns |= {name.replace("interval", "lower"): lower, name.replace("interval", "upper"): upper}
            else:
                columns[name] = values
        meta = {"format_version": FORMAT_VERSION, "burst": self.burst["time_utc"]}
        return Table(columns, units={name: "pc" for name in columns if name.endswith("_pc")}, meta=meta)

    @property
    def profile(self) -> Any:
        """The dust along the line of sight: a table of the stacked counts, model and inferred dust."""
        from astropy.table import Table

        columns = {name: np.array(values, dtype=float) for name, values in self._profile.items()}
        units = {name: "pc" for name in columns if name.endswith("_pc")}
        return Table(columns, units=units, meta={"format_version": FORMAT_VERSION})

    def regions(self) -> dict[str, Any]:
        """For each observation, by name, `regions.Regions` of the annuli that its rings swept."""
        import regions

        from xscatter.data.sky import SkyGrid
        from xscatter.io.regions.objects import circle

        if self._halo is None:
            raise InputError("A result read from a file has no observations. Run fit_rings again for regions.")
        found = {}
        for visit in self._halo.visits:
            first, last = np.maximum(visit.good_times.knots[[0, -1]] - self.burst["time_s"], 0)
            ra, dec = SkyGrid.arcsec_around(*visit.centre).to_sky(*self.centre["shift_arcsec"])
            shapes = []
            for screen in self.screens if last > 0 else ():
                inner, outer = (angle_at_delay(delay, screen.effective_distance_pc) for delay in (first, last))
                margin = 2 * math.hypot(
                    visit.psf.sigma, np.nan_to_num(outer * screen.thickness_pc / screen.distance_pc / 2)
                )
                if inner < visit.radii[-1]:
                    shapes.append(
                        circle(
                            float(ra), float(dec), outer + margin, inner - margin, format_distance(screen.distance_pc)
                        )
                    )
            found[visit.name] = regions.Regions(shapes)
        return found

    def write(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Save the whole result as ``.json``, for `read_result`, or the screens as ``.ecsv`` or ``.fits``."""
        from xscatter.io.results import write_json, write_table

        if Path(path).suffix.lower() == ".json":
            write_json(self.to_dict(), path, overwrite)
        else:
            write_table(self.to_table(), path, overwrite)

    def summary(self) -> list[list[str]]:
        """A heading row and a row for each screen, for people."""
        weighed = any(screen.optical_depth is not None for screen in self.screens)
        rows = [["Distance", "± photons", "± burst time", "± centre", "Thickness", "Counts", "Significance"]]
        rows[0] += ["Optical depth", "A_V"] * weighed
        for screen in self.screens:
            error = (screen.interval68_pc[1] - screen.interval68_pc[0]) / 2
            errors = (error, screen.burst_time_error_pc, screen.centre_error_pc)
            rows.append(
                [format_distance(screen.distance_pc, error), *(f"{e / screen.distance_pc:.2%}" for e in errors)]
            )
            rows[-1] += [
                format_distance(screen.thickness_pc, 10 * error),
                f"{screen.counts:.0f}",
                f"{screen.significance:.1f} sigma",
            ]
            rows[-1] += [f"{screen.optical_depth:.3g}", f"{screen.extinction_mag:.3g}"] if weighed else []
        return rows

    def facts(self) -> list[tuple[str, str]]:
        """Labelled lines about the fit as a whole, for people."""
        fit, burst, centre = self.goodness_of_fit, self.burst, self.centre
        lines = [("Screens", str(len(self.screens) or "none found")), ("Burst time", f"{burst['time_utc']} UTC")]
        if "fitted_time_s" in burst:
            late = burst["fitted_time_s"] - burst["time_s"]
            lines.append(
                (
                    "Fitted burst time",
                    f"{clock.to_iso(burst['fitted_time_s'])[:19]} ({late:+.0f} ± {burst['fitted_error_s']:.0f} s)",
                )
            )
        if centre["fitted"]:
            lines.append(
                (
                    "Fitted centre",
                    "{:.5f} {:+.5f}".format(*centre["position_deg"]) + f' ± {centre["error_arcsec"]:.2f}"',
                )
            )
        lines.append(
            ("Goodness of fit", f"chi2 = {fit['chi2']:.0f} for {fit['dof']:.0f} dof (p = {fit['p_value']:.2g})")
        )
        return [
            *lines,
            ("Largest residual", f"{fit['largest_residual_sigma']:.1f} sigma, before allowing for the search"),
        ]

    def plot(self, ax: Axes | None = None) -> Axes:
        """The histogram of implied distances, with the model."""
        from xscatter.report import ring_plots

        return ring_plots.histogram(self, ax)

    def plot_residuals(self, ax: Axes | None = None) -> Axes:
        """That histogram less the model, in sigma."""
        from xscatter.report import ring_plots

        return ring_plots.residuals(self, ax)

    def plot_delay_map(self, ax: Axes | None = None) -> Axes:
        """Time against radius squared, with each screen's line."""
        from xscatter.report import ring_plots

        return ring_plots.delay_map(self, ax)

    def plot_sky(self, ax: Axes | None = None) -> Axes:
        """Every photon moved to where its ring would be at one epoch."""
        from xscatter.report import ring_plots

        return ring_plots.rescaled_sky(self, ax)

    def __repr__(self) -> str:
        return f"<RingsResult: {', '.join(format_distance(s.distance_pc) for s in self.screens) or 'no screens'}>"

    def _repr_html_(self) -> str:
        from xscatter.report.markup import notebook, table

        return table(self.summary()) + notebook(self.facts(), self.warnings)
