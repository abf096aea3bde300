"""What `run_trials` returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from xscatter.plan import ledger
from xscatter.plan.trial import COLUMNS
from xscatter.units import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_REJECTED_BEYOND = 0.2
_HEADINGS = {
    "n": "Trials", "median_ratio": "Median / truth", "half_width": "Half-width", "rejected": "Rejected",
    "detected": "Detected", "coverage68": "68% coverage", "coverage95": "95% coverage",
}  # fmt: skip


def _mean(flags: Array) -> float | None:
    return float(np.mean(flags)) if len(flags) else None


def statistics(rows: list[ledger.Row]) -> dict[str, Any]:
    """The spread is over every best fit that is not rejected, and coverage over every interval, detected or not."""
    column = dict(zip(COLUMNS, np.array(rows, dtype=float).T, strict=True))
    truth, best = column["true_pc"], column["best_pc"]
    has_truth = np.isfinite(truth)
    kept = np.abs(best / truth - 1) <= _REJECTED_BEYOND
    spread: list[Any] = np.percentile((best / truth)[kept], [16, 50, 84]).tolist() if kept.any() else [None] * 3
    low, median, high = spread
    result = {
        "n": len(rows),
        "median_ratio": median,
        "half_width": (high - low) / 2 if kept.any() else None,
        "rejected": _mean(~kept[has_truth]),
        "detected": _mean(column["detected"]),
    }
    for level in (68, 95):
        lower, upper = column[f"lower{level}_pc"], column[f"upper{level}_pc"]
        result[f"coverage{level}"] = _mean(((lower <= truth) & (truth <= upper))[has_truth & ~np.isnan(lower)])
    wrong = np.abs(best - truth) > 4 * np.where(truth > best, column["upper68_pc"] - best, best - column["lower68_pc"])
    return result | {
        "ratio16": low,
        "ratio84": high,
        "false_alarm_below_1_percent": _mean(column["false_alarm_probability"] < 0.01),
        "confidently_wrong": _mean(
            (column["detected"] > 0) & wrong & ~((column["lower95_pc"] <= truth) & (truth <= column["upper95_pc"]))
        ),
        "right_number_of_screens": _mean(column["screens_found"] == column["screens_true"]),
    }


@dataclass(frozen=True, eq=False, repr=False)
class TrialsResult:
    """Finished trials. `to_dict` has the statistics, and `to_table` each trial."""

    _rows: tuple[ledger.Row, ...]
    study: Mapping[str, Any]
    """The scenario, the grid's points, the analysis and the seed."""

    @property
    def points(self) -> list[dict[str, Any]]:
        """The statistics at each point of the grid, with its scenario values under ``settings``."""
        groups = [[row for row in self._rows if row[0] == index] for index in range(len(self.study["points"]))]
        return [
            {"settings": point} | statistics(rows)
            for point, rows in zip(self.study["points"], groups, strict=True)
            if rows
        ]

    def to_dict(self) -> dict[str, Any]:
        """What ``xscatter trials --json`` prints: statistics over all trials, and for each point."""
        return {
            "format_version": ledger.FORMAT_VERSION,
            "method": self.study["analysis"]["method"],
            **statistics(list(self._rows)),
            "points": self.points,
            "study": dict(self.study),
        }

    def to_table(self) -> Any:
        """An astropy table with a row for each trial."""
        return ledger.as_table(self._rows, dict(self.study))

    def write(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Save the trials as ECSV, for `read_result` or to resume from."""
        ledger.write_ledger(self._rows, dict(self.study), path, overwrite)

    def summary(self) -> list[list[str]]:
        """A heading row and a row for each point, for people."""
        axes = list(self.study["points"][0])
        formats = {"n": "d", "median_ratio": ".4f", "half_width": ".2%"}
        return [[*axes, *_HEADINGS.values()]] + [
            [str(point["settings"][axis]) for axis in axes]
            + ["-" if point[key] is None else format(point[key], formats.get(key, ".1%")) for key in _HEADINGS]
            for point in self.points
        ]

    def plot(self, ax: Axes | None = None) -> Axes:
        """Histograms of estimate over truth."""
        from xscatter.report import trial_plots

        return trial_plots.ratios(self, ax)

    def plot_coverage(self, ax: Axes | None = None) -> Axes:
        """Errors in units of each trial's own sigma, against a unit Gaussian."""
        from xscatter.report import trial_plots

        return trial_plots.pulls(self, ax)

    def __repr__(self) -> str:
        return f"<TrialsResult: {len(self._rows)} trials of {self.study['scenario']['name']}>"

    def _repr_html_(self) -> str:
        from xscatter.report.markup import table

        return table(self.summary())
