"""Figures against time: error, calibration and counts."""

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from advectnet.kernels.arrays import Array
from advectnet.reports.view import View, spread

BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#7d8590"
MOST_MARKERS = 40
MOST_POINTS = 400
"""Longer series are averaged over runs of snapshots, which would otherwise be a solid band."""
GAUSSIAN_COVERAGE = 0.9545


def _chart(view: View, label: str) -> tuple[Figure, Axes]:
    figure = Figure((4.4, 3.3), layout="constrained")
    axes, times = figure.subplots(), view.times
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color="#e6e8ec")
    axes.set_axisbelow(True)
    axes.set_ylabel(label, parse_math=False)
    averaged = f", means of {_run_length(view)} snapshots" if _run_length(view) > 1 else ""
    axes.set_xlabel(("time (UTC)" if view.clock.dated else "time") + averaged, loc="left")
    lone = np.timedelta64(1, "m") if view.clock.dated else 1.0
    margin = (times[-1] - times[0]) / min(times.size, 30) * 0.7 if times.size > 1 else lone
    axes.set_xlim(times[0] - margin, times[-1] + margin)
    if view.clock.dated:
        locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    return figure, axes


def _run_length(view: View) -> int:
    return -(-view.times.size // MOST_POINTS)


def _series(view: View, name: str, power: int = 1) -> tuple[Array, Array]:
    """Return the times at which a diagnostic is known, and its values. A `power` of 2 averages their squares."""
    diagnostics, starts = view.group("diagnostics"), np.arange(0, view.times.size, _run_length(view))
    values = diagnostics[name].values if name in diagnostics else np.full(view.times.size, np.nan)
    known = np.isfinite(values)
    total, count = (np.add.reduceat(each, starts) for each in (np.where(known, values, 0.0) ** power, 1 * known))
    return view.times[starts[count > 0]], (total[count > 0] / count[count > 0]) ** (1 / power)


def _line(axes: Axes, series: tuple[Array, Array], label: str, colour: str, dashed: bool = False) -> None:
    if np.isfinite(series[1]).any():
        marker = ("_" if dashed else "o") if len(series[0]) <= MOST_MARKERS else ""
        axes.plot(*series, "--" if dashed else "-", label=label, color=colour, marker=marker, ms=4, linewidth=1.4)


def _finish(figure: Figure, axes: Axes, if_empty: str) -> Figure:
    if axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside upper left", ncols=2, frameon=False, fontsize=9.5, columnspacing=1.2)
        axes.set_ylim(bottom=0)
    else:
        axes.set_axis_off()
        axes.text(0.5, 0.5, if_empty, ha="center", va="center", color=GREY, transform=axes.transAxes)
    return figure


def error(view: View) -> Figure:
    figure, axes = _chart(view, "root mean square" + (f" ({view.units})" if view.units else ""))
    for name, label, colour, dashed in (
        ("withheld_rmse", "error at withheld data", ORANGE, False),
        ("withheld_uncertainty", "uncertainty there", ORANGE, True),
        ("residual_rms", "observed - estimate", GREEN, False),
        ("innovation_rms", "observed - forecast", BLUE, False),
        ("innovation_expected", "its expected size", BLUE, True),
    ):
        if view.settings["transform"] == "none" or not name.startswith("innovation"):  # else in other units
            _line(axes, _series(view, name, 2), label, colour, dashed)
    if not any(line.get_linestyle() == "--" for line in axes.lines):
        frames = spread(view.times.size, MOST_MARKERS)
        overall = np.array([np.sqrt(np.mean(view.frame("uncertainty", k) ** 2)) for k in frames])
        _line(axes, (view.times[frames], overall), "uncertainty, whole domain", GREY, dashed=True)
    return _finish(figure, axes, "The run has no estimate.")


def calibration(view: View) -> Figure:
    figure, axes = _chart(view, "within twice the uncertainty")
    _line(axes, _series(view, "withheld_coverage"), "withheld data", ORANGE)
    _line(axes, _series(view, "innovation_coverage"), "observed - forecast", BLUE)
    if axes.lines:
        axes.axhline(GAUSSIAN_COVERAGE, color=GREY, linestyle=":", label="Gaussian errors: 95%")
    axes.set_ylim(0, 1.03)
    axes.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    advice = "A forecast has no observations." if view.is_forecast else "Hide some data with --withhold."
    return _finish(figure, axes, f"Nothing to check the uncertainty against.\n{advice}")


def counts(view: View) -> Figure:
    figure, axes = _chart(view, "observations a snapshot")
    below = np.zeros_like(_series(view, "used")[1])
    for name, colour in (("used", BLUE), ("withheld", "#b4bac4"), ("rejected", ORANGE)):
        times, values = _series(view, name)
        if values.any():
            at = dates.date2num(times) if view.clock.dated else times
            reach = np.diff(at) / 2 if at.size > 1 else np.diff(axes.get_xlim()) / 8
            edges = np.concatenate([at[:1] - reach[0], at[:-1] + reach[: at.size - 1], at[-1:] + reach[-1]])
            axes.stairs(below + values, edges, baseline=below, fill=True, color=colour, label=name)
            below = below + values
    axes.yaxis.set(major_locator=ticker.MaxNLocator(5, integer=True), major_formatter="{x:,.0f}")
    return _finish(figure, axes, "No observations.")
