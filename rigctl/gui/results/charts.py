"""The charts of a run's spectra and filter maps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rigctl.analysis import truth
from rigctl.analysis.estimate import Estimate
from rigctl.analysis.filter_map import Trace
from rigctl.analysis.flags import ADVICE
from rigctl.model.chart import Chart, Line, Mark, Points, Rule, Span
from sequences.declare import QUANTITIES, Floats, Quantity, si
from sequences.noise.spectrum import Spectrum

UNITS: dict[Quantity, str] = {"dephasing": "Hz²/Hz", "amplitude": "1/Hz"}
PSD_TITLES = {quantity: f"{quantity.capitalize()} PSD ({UNITS[quantity]})" for quantity in UNITS}
_CURVE_POINTS = 700
_MOST_TONES = 50
_MOST_EXPECTED = 400  # channels; beyond that, the injected value of each point is slow to find


@dataclass(frozen=True)
class Options:
    estimator: str | None = None  # by default, the plan's
    corrections: bool = True
    log_x: bool = False
    log_y: bool = False


def truth_marks(spectrum: Spectrum, within: Span, log_x: bool = False) -> list[Mark]:
    f = (np.geomspace if log_x else np.linspace)(*within, _CURVE_POINTS)
    psd = spectrum.psd(f)
    marks: list[Mark] = [Line(f, psd, "muted", "Injected", filled=True)] if psd.any() else []
    tones = [tone.frequency for tone in spectrum.tones if within[0] <= tone.frequency <= within[1]]
    return marks + [Rule(tone, "muted", "Injected tone") for tone in tones[:_MOST_TONES]]


def spectrum_chart(
    quantity: Quantity, estimates: Sequence[tuple[str, Estimate]], options: Options, empty: str
) -> Chart:
    """The first estimate over its injected spectrum, and the others over that, each by name."""
    points = [
        mark
        for number, (name, estimate) in enumerate(estimates)
        for mark in _estimate_marks(estimate, quantity, name, number if estimates[1:] else None)
    ]
    if not points:
        return Chart(PSD_TITLES[quantity], empty=empty)
    # Every control's band, so that the axis stands still while the points come in.
    measurements = [
        measurement for _, e in estimates for measurement in e.signals.experiment.measurements
    ]
    edges = np.array([p.control.band_hz for p in measurements if p.role == "control"])
    low = max(edges.min(), edges[:, 1].min() / 8) if options.log_x else edges.min()
    within = float(low), float(edges.max())
    injected = estimates[0][1].signals.experiment.injected(quantity)
    return Chart(
        PSD_TITLES[quantity],
        [*truth_marks(injected, within, options.log_x), *points],
        x_unit="Hz",
        x_span=within,
        y_span=_height(points, injected, options.log_y),
        log_x=options.log_x,
        log_y=options.log_y,
    )


def _estimate_marks(
    estimate: Estimate, quantity: Quantity, title: str, overlay: int | None
) -> Iterator[Points]:
    """Each stage has a colour, unless the whole estimate is number `overlay` of several."""
    own = np.array(estimate.of(quantity), dtype=int)
    if not len(own):
        return
    f = np.array([point.frequency_hz for point in estimate.points])
    bands = np.array([point.band_hz for point in estimate.points])
    stages = np.array([point.stage or 0 for point in estimate.points]) * (overlay is None)
    limit, tips = estimate.upper_limit, _tips(estimate)
    seen = np.isnan(limit)
    level = np.where(seen, estimate.psd, limit)
    for stage in np.unique(stages[own]):
        colour, name = int(stage) - 1, f"Stage {stage}"
        if stages.min() == stages.max():
            colour, name = QUANTITIES.index(quantity) if overlay is None else overlay, title
        part = own[stages[own] == stage]
        for chosen, limits in ((part[seen[part]], False), (part[~seen[part]], True)):
            if len(chosen):
                yield Points(
                    f[chosen],
                    level[chosen],
                    colour,
                    ("Upper limit" if seen[part].any() else f"{name}: limit") if limits else name,
                    error=None if limits else estimate.error[chosen],
                    bands=bands[chosen],
                    symbol="t" if limits else "",
                    hollow=limits,
                    tips=[tips[i] for i in chosen],
                )
    if flagged := [i for i in own if estimate.flags[i]]:
        yield Points(f[flagged], level[flagged], "text", "Flagged", symbol="x")


def _tips(estimate: Estimate) -> list[str]:
    spectra = truth.injected(estimate.signals.experiment)
    known = any(spectra.values()) and len(estimate.signals.channels) <= _MOST_EXPECTED
    expected = truth.expected(estimate, spectra) if known else np.zeros(len(estimate.points))
    tips = []
    for point, psd, error, limit, true, flags in zip(
        estimate.points,
        estimate.psd,
        estimate.error,
        estimate.upper_limit,
        expected,
        estimate.flags,
        strict=True,
    ):
        low, high = (si(edge, "Hz") for edge in point.band_hz)
        lines = [f"{si(point.frequency_hz, 'Hz')} ({low} to {high})"]
        lines.append(f"{psd:.3g} ± {error:.2g} {UNITS[point.quantity]}")
        lines += [f"Consistent with zero: below {limit:.2g}"] * bool(limit > 0)
        lines += [f"Injected, averaged alike: {true:.3g}"] * bool(true)
        tips.append("\n".join(lines + [f"Flagged {flag}: {ADVICE[flag]}" for flag in flags]))
    return tips


def _height(points: Sequence[Points], injected: Spectrum, log: bool) -> Span:
    """One vast error bar or upper limit must not flatten all the rest."""

    def tops(marks: Sequence[Points]) -> Floats:
        return np.concatenate([[], *(m.y + (0 if m.error is None else m.error) for m in marks)])

    every, seen = tops(points), tops([mark for mark in points if mark.error is not None])
    f = np.concatenate([mark.x for mark in points])
    peak = max(every.max(), injected.psd(np.linspace(f.min(), f.max(), _CURVE_POINTS)).max())
    if log:
        return float(every.min() / 4), float(1.5 * min(peak, 30 * every.max()))
    return 0.0, float(1.05 * min(peak, max(3 * np.median(every), 1.5 * seen.max(initial=0))))


def map_charts(traces: Sequence[Trace], options: Options) -> list[Chart]:
    """One chart for each component: the measured signal under a tone, and the computed filter."""
    charts = []
    for components in sorted({trace.components for trace in traces}):
        marks: list[Mark] = []
        for colour, trace in enumerate(t for t in traces if t.components == components):
            f = np.linspace(trace.tones_hz.min(), trace.tones_hz.max(), _CURVE_POINTS)
            m = trace.measurement
            name = f"{m.control_name} at {si(m.control.centre_hz, 'Hz')}"
            values = zip(trace.tones_hz, trace.measured, trace.error, strict=True)
            tips = [f"Tone at {si(t, 'Hz')}\n{v:.3g} ± {e:.2g}" for t, v, e in values]
            marks += [
                Line(f, trace.computed(f), colour, "Computed"),
                Points(trace.tones_hz, trace.measured, colour, name, error=trace.error, tips=tips),
            ]
        title = " + ".join(f"s_{component}" for component in components) + " against the tone"
        charts.append(Chart(title, marks, x_unit="Hz", log_x=options.log_x, log_y=options.log_y))
    return charts
