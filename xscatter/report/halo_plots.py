"""Plots of a binned halo and of light curves."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Circle

from xscatter.data.goodtimes import GoodTimes
from xscatter.data.halo import BinnedHalo
from xscatter.data.lightcurve import LightCurve
from xscatter.report import style
from xscatter.units import Array

_MOST_VISITS = 12
_MOST_CIRCLES = 8


def sky(halo: BinnedHalo, ax: Axes | None, reach: float | None) -> Axes:
    ax = style.axes(ax, "West of the source (arcsec)", "North (arcsec)")
    radius, azimuth = (
        np.concatenate([getattr(v.photons, name) for v in halo.visits]) for name in ("radius", "azimuth")
    )
    reach = reach or 1.03 * max(float(visit.radii[-1]) for visit in halo.visits)
    style.sky_image(ax, radius * np.cos(azimuth), radius * np.sin(azimuth), reach, 2 * halo.visits[0].psf.sigma)
    shown = halo.visits[:: -(-len(halo.visits) // _MOST_VISITS)]
    lines = [line for visit in shown for line in visit.outlines]
    ax.add_collection(LineCollection(lines, colors=style.MODEL, linewidths=0.7, label="masks and chip edges"))
    edges = halo.radii[halo.radii <= reach]
    stride = len(edges) // _MOST_CIRCLES + 1
    for index, edge in enumerate(edges[::stride]):
        label = "annuli" + f" (1 edge in {stride})" * (stride > 1) if index == 0 else None
        ax.add_patch(Circle((0, 0), edge, fill=False, color=style.GUIDE, linewidth=0.7, label=label))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, fontsize="small", frameon=False)
    return ax


def light_curve(curve: LightCurve, ax: Axes | None, origin: float | None = None) -> Axes:
    scale, unit = style.time_unit(float(np.ptp(curve.time)))
    ax = style.axes(ax, f"Time from the start ({unit})", "Rate")
    time = (curve.time - (curve.time[0] if origin is None else origin)) / scale
    ax.errorbar(time, curve.rate, curve.error, fmt=".", markersize=3, linewidth=0.6, color=style.DATA)
    return ax


def source_curve(halo: BinnedHalo, ax: Axes | None) -> Axes:
    times = halo.good_times
    curve = halo.light_curve(max(times.duration / 250, times.duration * 25 / max(halo.source_counts.counts.sum(), 250)))
    if not len(curve):
        return style.nothing(style.axes(ax, "", ""), "The source was not exposed")
    origin, scale = float(times.start[0]), style.time_unit(float(np.ptp(curve.time)))[0]
    ax = light_curve(curve, ax, origin)
    gaps = GoodTimes.of(times.stop[:-1], times.start[1:])
    flares = GoodTimes.union([visit.flares for visit in halo.visits])
    for spans, colour, label in ((gaps, style.SHADE, "gaps"), (flares, "#f6c9b3", "background flares")):
        if len(spans):
            bars = list(zip((spans.start - origin) / scale, (spans.stop - spans.start) / scale, strict=True))
            ax.broken_barh(bars, (0, 1), transform=ax.get_xaxis_transform(), color=colour, label=label, zorder=0)
            ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, fontsize="small", frameon=False)
    ax.set(ylabel="Source (count/s)", ylim=(0, 1.08 * float(np.max(curve.rate + curve.error))))
    return ax


def profile(halo: BinnedHalo, ax: Axes | None) -> Axes:
    ax = style.axes(ax, "Radius (arcsec)", "Count/s/arcsec²")
    counts, exposure = halo.counts.sum(axis=1), halo.exposure.sum(axis=1)
    radius, seen = (
        (halo.radii[1:] + halo.radii[:-1]) / 2,
        (counts > 0) & (exposure > 1e-3 * exposure.max() * halo.radii[1:] / halo.radii[-1]),
    )
    if not seen.any():
        return style.nothing(ax, "No counts in the annuli")
    values, errors = counts[seen] / exposure[seen], np.sqrt(counts[seen]) / exposure[seen]
    ax.errorbar(radius[seen], values, errors, fmt=".", markersize=3, linewidth=0.6, color=style.DATA)
    ax.set(
        yscale="log", xlim=(0.8 * radius[seen][0], 1.2 * radius[seen][-1]), ylim=(values.min() / 2, values.max() * 2)
    )
    style.plain_log_axis(ax)
    return ax


def log_curve(x: Array, y: Array, labels: tuple[str, str], ax: Axes | None) -> Axes:
    ax = style.axes(ax, *labels)
    ax.loglog(x[y > 0], y[y > 0], ".-", color=style.DATA)
    return ax
