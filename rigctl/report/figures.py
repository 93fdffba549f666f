"""Figures, made without a screen and without touching Matplotlib's global state."""

import textwrap
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rigctl.analysis.estimate import Estimate
from rigctl.analysis.filter_map import Trace
from rigctl.analysis.flags import ADVICE
from rigctl.errors import InputError
from rigctl.store.files import replacing
from rigctl.text import frequency_unit, printable
from sequences.declare import QUANTITIES, Quantity
from sequences.noise.spectrum import Spectrum

# Okabe and Ito's colours, which the colour-blind can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MARKERS = "osD^Ph"
GREY = "0.45"
LABELS: dict[Quantity, str] = {
    "dephasing": "Dephasing PSD (Hz$^2$/Hz)",
    "amplitude": "Amplitude PSD (1/Hz)",
}


def new_figure(title: str, rows: int, columns: int = 1, **grid: Any) -> tuple[Figure, list[Axes]]:
    figure = Figure(
        (7.0 if columns == 1 else 4.6 * columns, 0.9 + 2.3 * rows), layout="constrained"
    )
    panels = list(figure.subplots(rows, columns, squeeze=False, **grid).ravel())
    for panel in panels:
        panel.tick_params(direction="in", which="both", top=True, right=True)
    if title:
        figure.suptitle(textwrap.fill(printable(title)[:200], 75 * columns), parse_math=False)
    return figure, panels


def save(figure: Figure, path: Path) -> None:
    kinds = ("png", "pdf", "svg", "eps", "jpg", "jpeg", "tif", "tiff")
    if (kind := path.suffix.lower().lstrip(".") or "png") not in kinds:
        raise InputError(f"{path}: a figure's name must end in one of {', '.join(kinds)}")
    with replacing(path) as draft, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(draft, format=kind, dpi=150)


def draw_truth(panel: Axes, spectrum: Spectrum, span_hz: tuple[float, float], scale: float) -> None:
    f = np.linspace(*span_hz, 3000)
    if (psd := spectrum.psd(f)).any():
        panel.plot(f / scale, psd, color=GREY, lw=1, label="Injected", zorder=1)
        panel.fill_between(f / scale, psd, color=GREY, alpha=0.12, lw=0, zorder=0)
    for number, tone in enumerate(spectrum.tones):
        label = None if number else "Injected tone"
        panel.axvline(tone.frequency / scale, color=GREY, lw=1, ls=":", label=label)


def draw_points(
    panel: Axes, estimate: Estimate, indices: Sequence[int], scale: float, style: int, label: str
) -> None:
    """Error bars over each point's band. A point that is consistent with zero is an upper limit."""
    colour, marker = COLOURS[style % len(COLOURS)], MARKERS[style % len(MARKERS)]
    own = list(indices)
    f = np.array([estimate.points[i].frequency_hz for i in own]) / scale
    low, high = np.array([estimate.points[i].band_hz for i in own]).T / scale
    psd, error, limit = estimate.psd[own], estimate.error[own], estimate.upper_limit[own]
    seen = np.isnan(limit)
    level = np.where(seen, psd, limit)
    size = 4.5 if len(own) < 40 else 2.5
    panel.hlines(level, low, high, color=colour, alpha=0.22, lw=2.5)
    if seen.any():
        panel.errorbar(
            f[seen], psd[seen], error[seen], fmt=marker, color=colour, ms=size, lw=1.1, label=label
        )
    if not seen.all():
        name = "Upper limit" if seen.any() else f"{label}: upper limit"
        panel.plot(f[~seen], limit[~seen], "v", color=colour, mfc="white", ms=size + 1, label=name)
    if any(flagged := [bool(estimate.flags[i]) for i in own]):
        panel.plot(f[flagged], level[flagged], "x", color="black", ms=size + 4, label="Flagged")


def legend(panel: Axes, **where: Any) -> None:
    handles = {label: h for h, label in zip(*panel.get_legend_handles_labels(), strict=True)}
    panel.legend(handles.values(), handles.keys(), frameon=False, fontsize=8, **where)


def spectra_figure(estimate: Estimate, title: str, log: bool = False) -> Figure:
    return overlay_figure({f"Measured ({estimate.estimator})": estimate}, title, log)


def overlay_figure(estimates: Mapping[str, Estimate], title: str, log: bool = False) -> Figure:
    """Estimates by name, over the noise that was injected for the first."""
    results = list(estimates.values())
    quantities = [q for q in QUANTITIES if any(result.of(q) for result in results)]
    figure, panels = new_figure(title, max(len(quantities), 1), sharex=True)
    edges = [edge for e in results for point in e.points for edge in point.band_hz] or [0.0, 1.0]
    scale, unit = frequency_unit(max(edges))
    for panel, quantity in zip(panels, quantities, strict=False):
        truth = results[0].signals.experiment.injected(quantity)
        draw_truth(panel, truth, (min(edges), max(edges)), scale)
        series = [(name, e, e.of(quantity)) for name, e in estimates.items() if e.of(quantity)]
        if len(estimates) == 1:
            series = _by_stage(*series[0])
        alone = len(estimates) == len(series) == 1
        for style, (name, result, own) in enumerate(series, QUANTITIES.index(quantity) * alone):
            draw_points(panel, result, own, scale, style, name.replace("$", r"\$"))
        panel.set_ylabel(LABELS[quantity])
        _scale_to_points(panel, results, quantity, log)
        legend(panel)
    panels[-1].set_xlabel(f"Frequency ({unit})")
    panels[-1].set_xlim(min(edges) / scale, max(edges) / scale)
    add_remarks(figure, results)
    return figure


def _by_stage(
    name: str, estimate: Estimate, own: list[int]
) -> list[tuple[str, Estimate, list[int]]]:
    stages: dict[int | None, list[int]] = {}
    for index in own:
        stages.setdefault(estimate.points[index].stage, []).append(index)
    return [
        (f"Stage {n}" if len(stages) > 1 else name, estimate, part) for n, part in stages.items()
    ]


def add_remarks(figure: Figure, estimates: Sequence[Estimate]) -> None:
    """Under the figure: the advice for each flag, and whether the corrections are off."""
    raised = {flag for estimate in estimates for flags in estimate.flags for flag in flags}
    remarks = [f"Flagged, {flag}: {advice}." for flag, advice in ADVICE.items() if flag in raised]
    if not all(estimate.signals.corrected for estimate in estimates):
        remarks.append("No corrections: the first-order formula.")
    if remarks:
        text = "\n".join(textwrap.fill(remark, 125) for remark in remarks)
        figure.supxlabel(text, fontsize=7, x=0.01, ha="left", color="0.25")


def _scale_to_points(
    panel: Axes, estimates: Sequence[Estimate], quantity: Quantity, log: bool
) -> None:
    """One vast error bar or upper limit must not flatten all the rest."""
    columns = [np.array([e.upper_limit, e.psd + e.error])[:, e.of(quantity)] for e in estimates]
    limits, reaches = np.hstack(columns)
    tops, seen = np.fmax(limits, reaches), reaches[np.isnan(limits)]
    if log:
        panel.set_yscale("log")
        panel.set_ylim(tops.min() / 5, None)
    else:
        cap = max(3 * np.median(tops), 1.5 * seen.max(initial=0))
        panel.set_ylim(0, 1.08 * min(panel.get_ylim()[1], cap))
        panel.ticklabel_format(axis="y", scilimits=(-3, 4), useMathText=True)


def map_figure(traces: Sequence[Trace], title: str) -> Figure:
    components = sorted({trace.components for trace in traces}) or ["y"]
    figure, panels = new_figure(title, len(components), sharex=True)
    scale, unit = frequency_unit(max((trace.tones_hz.max() for trace in traces), default=1.0))
    for panel, component in zip(panels, components, strict=True):
        for style, trace in enumerate(t for t in traces if t.components == component):
            colour, control = COLOURS[style % len(COLOURS)], trace.measurement.control
            f = np.linspace(trace.tones_hz.min(), trace.tones_hz.max(), 2000)
            panel.plot(f / scale, trace.computed(f), color=colour, lw=1, label="Computed filter")
            name = f"{trace.measurement.control_name} at {control.centre_hz / scale:.3g} {unit}"
            x = trace.tones_hz / scale
            panel.errorbar(
                x, trace.measured, trace.error, fmt="o", ms=3, lw=1, color=colour, label=name
            )
        panel.set_ylabel(" + ".join(f"$s_{c}$" for c in component))
    if "x" in components and "y" in components:  # so that a flat s_x looks flat
        panels[0].set_ylim(panels[1].get_ylim())
    if traces:
        legend(panels[0])
    panels[-1].set_xlabel(f"Frequency of the tone ({unit})")
    return figure
