"""A sweep's plots: envelopes on the charts of a single run, and metrics against parameters."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cosim.errors import InputError
from cosim.report import canvas, style
from cosim.report.charts import Chart, Line, charts_of
from cosim.report.figures import POINTS_PER_LINE, draw
from cosim.result import Result
from cosim.sweeps.case import Case
from cosim.sweeps.outlines import POINTS, Outline, edges_of
from cosim.sweeps.preparation import Preparation, Variant
from cosim.sweeps.tally import Tally

_OPACITY = 0.22


@dataclass(frozen=True)
class EnvelopeChart:
    """``chart`` has the worst cases as its lines. A band is a low line and a high one."""

    chart: Chart
    bands: list[tuple[Line, Line]]


def envelope_charts(prepared: Preparation, tally: Tally) -> list[EnvelopeChart]:
    """Outlines pass as runs, so that the charts get the units, set-points and bands of a run's."""
    variants = [variant for variant in prepared.leading if variant in tally.envelopes]
    several = len(prepared.leading) > 1
    results: list[Result] = []
    roles: list[tuple[str, Line]] = []
    frame, nothing = prepared.frame, np.empty(0)
    for variant in variants:
        run, envelope = list(prepared.leading).index(variant), tally.envelopes[variant]
        look = Line(
            variant if several and variant else "all cases", nothing, nothing, style.pen(run), run
        )
        for side, role in enumerate(("low", "high")):
            results.append(_as_result(prepared, variant, frame.time, envelope[:, side]))
            roles.append((role, look))
        for rank, (number, outline) in enumerate(tally.worst[variant].items()):
            results.append(_as_result(prepared, variant, *_traced(outline, edges_of(frame))))
            own = replace(look, label=f"case {number}", pen=style.pen(rank + 1), run=rank + 1)
            roles.append(
                ("case", replace(look, label=f"{variant}: case {number}") if several else own)
            )
            if several:
                break
    charts = [_recast(chart, roles) for chart in charts_of(results)] if results else []
    return [each for each in charts if each.chart.lines]


def draw_envelopes(each: EnvelopeChart, axes: Axes) -> dict[str, Any]:
    """Draw a chart, and return the entries of its legend."""
    seconds = style.time_scale(each.chart.span[1] - each.chart.span[0])[1]
    legend = {}
    for number, (low, high) in enumerate(each.bands):
        legend[low.label] = axes.fill_between(
            low.time / seconds,
            low.values,
            high.values,
            color=low.pen.colour,
            alpha=_OPACITY,
            linewidth=0,
            gid=f"run-{low.run}-band{number}",
        )
    return legend | draw(each.chart, axes, POINTS_PER_LINE)


def plot_envelopes(
    prepared: Preparation, tally: Tally, file: str | os.PathLike[str] | None
) -> Figure:
    if not (charts := envelope_charts(prepared, tally)):
        raise InputError("there is nothing to plot: no case ran to its end, or none recorded.")
    with canvas.drawing():
        figure, all_axes = canvas.stacked_axes(len(charts))
        for each, axes in zip(charts, all_axes, strict=True):
            axes.set_title(canvas.shortened(each.chart.title, 90))
            canvas.legend_beside(axes, draw_envelopes(each, axes))
        canvas.save(figure, file)
    return figure


def _as_result(
    prepared: Preparation, variant: Variant, time: np.ndarray, lines: np.ndarray
) -> Result:
    plan = prepared.leading[variant].plan
    columns = dict.fromkeys(plan.recorded_units, np.full(len(time), np.nan))
    columns |= dict(zip(prepared.frame.signals[variant], lines, strict=True))
    return Result("", time, columns, dict(plan.recorded_units), plan.info)


def _traced(outline: Outline, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A line through both extremes of each interval, in the order that its trend suggests."""
    falling = np.gradient(outline.sum(axis=1), axis=1) < 0
    ordered = np.where(falling[:, None], outline[:, ::-1], outline)
    time = np.column_stack([edges[:-1], edges[1:]]).ravel()
    return time, ordered.transpose(0, 2, 1).reshape(len(outline), 2 * POINTS)


def _recast(chart: Chart, roles: Sequence[tuple[str, Line]]) -> EnvelopeChart:
    lines: dict[str, list[Line]] = {"low": [], "high": [], "case": []}
    for line in chart.lines:
        if line.run is not None and not np.isnan(line.values).all():
            role, look = roles[line.run]
            siblings = [other for other in chart.lines if other.run == line.run]
            if len(siblings) > 1:  # a chart of several signals
                pen = style.Pen(look.pen.colour, line.pen.dashes)
                look = replace(
                    look, label=f"{look.label}: {line.label.rpartition(': ')[2]}", pen=pen
                )
            lines[role].append(replace(look, time=line.time, values=line.values))

    def distinct(found: list[Line], label: str) -> list[Line]:
        """The worst cases' own, each shape once."""
        own = [line for line in found if line.run is None or roles[line.run][0] == "case"]
        shapes = {line.values.tobytes(): line for line in own}.values()
        return [
            Line(label, line.time, line.values, style.Pen(style.INK, (4, 3))) for line in shapes
        ]

    recast = replace(chart, lines=lines["case"], setpoints=distinct(chart.setpoints, "set-point"))
    return EnvelopeChart(recast, list(zip(lines["low"], lines["high"], strict=True)))


@dataclass(frozen=True)
class Series:
    label: str
    values: np.ndarray


def scatter_figure(
    cases: Sequence[Case], colours: Sequence[str], across: Sequence[Series], up: Sequence[Series]
) -> Figure:
    """Each metric against each parameter. A cross is a case that misses a requirement."""
    figure = Figure(figsize=(10.5, 0.5 + 1.75 * len(up)), layout="constrained")
    grid = figure.subplots(len(up), len(across), sharex="col", sharey="row", squeeze=False)
    passed, inks = np.array([case.passed for case in cases]), np.array(colours)
    size = 26 if len(cases) < 100 else 9
    for row, metric in zip(grid, up, strict=True):
        for axes, parameter in zip(row, across, strict=True):
            x, y = parameter.values, metric.values
            how = {"s": size, "alpha": 0.7, "rasterized": len(cases) > 100}
            axes.scatter(x[passed], y[passed], c=inks[passed], linewidths=0, **how)
            crosses = inks[~passed] if len(set(colours)) > 1 else style.FAILURE
            axes.scatter(x[~passed], y[~passed], c=crosses, marker="x", linewidths=0.9, **how)
            axes.set_xmargin(0.05)
            if x.dtype.kind == "f" and x.min() > 0 and np.median(x) < 0.2 * x.max():
                axes.set_xscale("log")
                axes.xaxis.set_major_formatter("{x:g}")
                axes.xaxis.set_minor_formatter("")
            elif x.dtype.kind in "fi":
                axes.locator_params(axis="x", nbins=max(12 // len(across), 3))
        row[0].set_ylabel(canvas.shortened(metric.label, 48).replace(" [", "\n["))
    for axes, parameter in zip(grid[-1], across, strict=True):
        axes.set_xlabel(canvas.shortened(parameter.label, 120 // len(across)))
    return figure
