"""Redraw the manual's figures from the example plans: `python docs/gallery.py [NAME ...]`."""

import sys
import tempfile
import tomllib
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import rigctl
from rigctl import examples
from rigctl.analysis.estimate import Estimate
from rigctl.analysis.estimators.spectra import estimate
from rigctl.analysis.meaning.comparison import compare
from rigctl.compile.stages import design_stages
from rigctl.kinds import read_run
from rigctl.model.measurements import controls_in
from rigctl.model.rig import load_rig
from rigctl.report import figures
from rigctl.report.charts import PSD_TITLES, point_marks, truth_marks
from rigctl.report.figures import COLOURS, draw_marks, legend, new_figure
from rigctl.report.interpretation import comparison_figure, comparison_text
from rigctl.store.reader import RunFile
from sequences.control import Control
from sequences.declare import QUANTITIES
from sequences.filters import filters, rows_of, signal_density

IMAGES = Path(__file__).parent / "images"
SCRATCH = tempfile.TemporaryDirectory()
NUMBERS = count()
KHZ = "Frequency (kHz)"


def measured(plan: str | dict[str, Any], rig: Any = "sim") -> RunFile:
    document = rigctl.example(plan) if isinstance(plan, str) else plan
    out = Path(SCRATCH.name, f"{next(NUMBERS)}.sqlite")
    return read_run(rigctl.run(document, rig=rig, out=out).path)


def spectra(run: RunFile, estimator: str = "eigen", corrections: bool = True) -> Estimate:
    return estimate(run.experiment, run.tally, estimator, corrections)


def draw_truth(panel: Axes, run: RunFile, within_hz: tuple[float, float]) -> None:
    draw_marks(panel, truth_marks(run.experiment.injected("dephasing"), within_hz), 1e3)


def draw_stage(panel: Axes, result: Estimate, stage: int | None, colour: int, label: str) -> None:
    indices = [i for i in result.of("dephasing") if result.points[i].stage == stage]
    draw_marks(panel, point_marks(result, indices, colour, label), 1e3)


def standard(name: str) -> Figure:
    return rigctl.open_run(measured(name).path).plot()


def coarse_and_fine(name: str, first: str) -> Figure:
    run = measured(name)
    figure, panels = new_figure(run.plan.title, 2, sharex=True, sharey=True)
    views = ((first, 1, f"Coarse scan ({first})"), ("bayes", None, "Both scans (bayes)"))
    for style, (panel, (estimator, stage, label)) in enumerate(zip(panels, views, strict=True)):
        result = spectra(run, estimator)
        draw_truth(panel, run, (0, 18.3e3))
        draw_stage(panel, result, stage, style, label)
        panel.set(ylabel=PSD_TITLES["dephasing"], xlim=(0, 18.3))
        legend(panel)
    panels[-1].set(xlabel=KHZ, ylim=(0, None))
    return figure


def four_filters() -> Figure:
    experiment = design_stages(rigctl.load_plan(rigctl.example("four-filters")), load_rig("sim"))
    figure, panels = new_figure(experiment.plan.title, 4, 2, sharex=True, sharey=True)
    figure.set_size_inches(8, 7)
    f = np.linspace(0, 32e3, 3000)
    for row, measurement in enumerate(controls_in(experiment.measurements)):
        # What a flip along z shows of dephasing, but for CPMG, which is measured along x.
        rows = {"dephasing": [1, 2] if measurement.control.pulsed else [1], "amplitude": [0]}
        for column, (quantity, power) in enumerate(
            filters(measurement.control.waveform, f).items()
        ):
            curve, panel = power[rows[quantity]].sum(axis=0), panels[2 * row + column]
            panel.semilogy(f / 1e3, curve / curve.max(), color=COLOURS[column], lw=0.7)
            panel.axvspan(3, 7, color="0.9", zorder=0)
            panel.set_title(
                f"{measurement.control_name}: {quantity} filter", fontsize=9, loc="left"
            )
    panels[0].set(ylim=(1e-7, 3), xlim=(0, 32))
    figure.supxlabel(KHZ, fontsize=10)
    figure.supylabel("Filter, relative to its peak", fontsize=10)
    return figure


def comparison(name: str, rig: str) -> Figure:
    run = measured(name, rig)
    print(comparison_text(methods := compare(run)))
    return comparison_figure(methods, run.plan.title)


def shifted_grids() -> Figure:
    plan = rigctl.example("multitaper")
    figure, panels = new_figure("Four grids of filters on one spur", 2, sharex=True, sharey=True)
    for style, shift in enumerate((0, 0.4, 0.8, 1.2)):
        plan["stage"][0]["centres"] |= {"start": f"{4 + shift} kHz", "stop": f"{16 + shift} kHz"}
        run = measured(plan)
        for panel, name in zip(panels, ("eigen", "multitaper"), strict=True):
            result = spectra(run, name)
            indices = [i for i, point in enumerate(result.points) if not point.order]
            f = [result.points[i].frequency_hz / 1e3 for i in indices]
            look = {"color": COLOURS[style], "ms": 4, "lw": 1, "label": f"Shifted by {shift} kHz"}
            panel.errorbar(f, result.psd[indices], result.error[indices], fmt="o-", **look)
    for panel, name in zip(panels, ("Order 0", "Orders 0 to 5"), strict=True):
        draw_truth(panel, run, (3e3, 18e3))
        panel.set(ylabel=PSD_TITLES["dephasing"], ylim=(0, 55), xlim=(3, 18))
        panel.set_title(name, fontsize=9, loc="left")
    legend(panels[0])
    panels[-1].set_xlabel(KHZ)
    return figure


def decoupling() -> Figure:
    figure, panels = new_figure(
        "Embedded decoupling under 300 Hz rms of slow noise", 1, 2, sharey=True
    )
    figure.set_size_inches(8, 3.6)
    for panel, (low, high) in zip(panels, ((0, 100), (700, 800)), strict=True):
        plan = rigctl.example("decoupling")
        plan["inject"]["dephasing"][1] |= {"low": f"{low} Hz", "high": f"{high} Hz"}
        run = measured(plan)
        result = spectra(run, corrections=False)
        draw_truth(panel, run, (3e3, 13e3))
        for stage, label in ((1, "Plain"), (2, "Two pi pulses")):
            draw_stage(panel, result, stage, stage - 1, label)
        panel.set(xlabel=KHZ, ylim=(0, 150), xlim=(3, 13))
        panel.set_title(f"Slow noise from {low} to {high} Hz", fontsize=9, loc="left")
    panels[0].set_ylabel(PSD_TITLES["dephasing"])
    legend(panels[0], ncols=3, loc="upper center")
    return figure


def intrinsic() -> Figure:
    run = measured("intrinsic", {"base": "sim", "simulation": {"t2": "1000 s"}})
    figure, panels = new_figure("A noiseless ion with 0.3 % readout error", 2, sharex=True)
    for panel, quantity in zip(panels, QUANTITIES, strict=True):
        for style, label in enumerate(("Corrected", "--no-corrections")):
            result = spectra(run, corrections=not style)
            indices = result.of(quantity)
            f = [result.points[i].frequency_hz / 1e3 for i in indices]
            look = {"color": COLOURS[style], "ms": 4, "lw": 1, "label": label}
            panel.errorbar(f, result.psd[indices], result.error[indices], fmt="os"[style], **look)
        panel.axhline(0, color="0.45", lw=0.8)
        panel.set_ylabel(PSD_TITLES[quantity])
    panels[1].set_yscale("symlog", linthresh=1e-9)
    panels[1].set_xlabel(KHZ)
    legend(panels[1])
    return figure


def shifted_pulses() -> Figure:
    plan = rigctl.load_plan(rigctl.example("pulsed-dpss-shifted"))
    figure, (panel,) = new_figure(plan.title, 1)
    f = np.linspace(0, 5e3, 4000)
    for colour, measurement in zip(
        COLOURS, controls_in(design_stages(plan, load_rig("sim")).measurements), strict=False
    ):
        power, centre = (
            filters(measurement.control.waveform, f)["dephasing"][2],
            measurement.control.centre_hz,
        )
        panel.semilogy(f / 1e3, power, color=colour, lw=0.8, label=f"Centre {centre:g} Hz")
    panel.axvline(4.167, color="black", ls=":", lw=0.8, label="4.17 kHz")
    panel.set(xlabel=KHZ, ylabel="$F_z$ (s$^2$)", ylim=(1e-9, 3e-4), xlim=(0, 5))
    legend(panel, ncols=4, loc="upper left")
    return figure


def white_noise() -> Figure:
    run = measured("white-noise")
    figure, (panel,) = new_figure(run.plan.title, 1)
    draw_truth(panel, run, (0, 11e3))
    result = spectra(run, "multitaper")
    for stage, kind in {
        measurement.stage: measurement.control_name for measurement in run.experiment.measurements
    }.items():
        draw_stage(panel, result, stage, stage - 1, kind)
    panel.set(xlabel=KHZ, ylabel=PSD_TITLES["dephasing"], ylim=(0, 15), xlim=(-0.2, 11))
    legend(panel, ncols=3, loc="lower center")
    return figure


def survey() -> Figure:
    """The ion is that of `sim-lab`, with a spur, on a rig that has no faults."""
    shapes = tomllib.loads(examples.text("sim-lab"))["simulation"]["dephasing"]
    shapes.append({"shape": "tone", "frequency": "7.3 kHz", "rms": "20 Hz"})
    rig = {"base": "sim", "simulation": {"continuous": True, "dephasing": shapes}}
    plan = {"title": "One hour on a simulated ion", "survey": {"time": "1 h"}}
    return rigctl.open_run(measured(plan, rig).path).plot()


def draw_waveform(panel: Axes, control: Control, colour: int = 0) -> None:
    waveform = control.waveform.merged()
    panel.stairs(
        waveform.rabi_rad_s.real / 2e3 / np.pi,
        1e3 * waveform.edges_s,
        color=COLOURS[colour],
        lw=0.6,
    )
    panel.set(xlabel="Time (ms)", ylabel="Drive, I (kHz)")


def dephasing_filter(control: Control, f_hz: np.ndarray) -> np.ndarray:
    power = signal_density(
        control.waveform, "dephasing", rows_of(control.senses["dephasing"]), f_hz
    )
    return power / power.max()


def control_to_point() -> Figure:
    plan = rigctl.example("two-axis")
    run = measured(plan | {"inject": {"dephasing": plan["inject"]["dephasing"]}})
    control = next(
        m.control for m in controls_in(run.experiment.measurements) if m.control.centre_hz == 7e3
    )
    figure, (left, middle, right) = new_figure("", 1, 3)
    figure.set_size_inches(10, 3.1)
    draw_waveform(left, control)
    f, result = np.linspace(0, 16e3, 2000), spectra(run)
    for panel in (middle, right):
        draw_truth(panel, run, (0, 16e3))
        panel.set(xlabel=KHZ, ylabel=PSD_TITLES["dephasing"], xlim=(0, 16))
    top = run.experiment.injected("dephasing").psd(f).max()
    middle.fill_between(
        f / 1e3, top * dephasing_filter(control, f), color=COLOURS[0], alpha=0.6, label="Filter"
    )
    marked = [i for i in result.of("dephasing") if result.points[i].frequency_hz == 7e3]
    others = [i for i in result.of("dephasing") if i not in marked]
    draw_marks(
        right,
        [
            replace(mark, colour="muted")
            for mark in point_marks(result, others, 0, "Other controls")
        ],
        1e3,
    )
    draw_marks(right, point_marks(result, marked, 0, "This control"), 1e3)
    titles = "A control", "Its filter, over the noise", "Its point (simulated)"
    for panel, title in zip((left, middle, right), titles, strict=True):
        panel.set_title(title, loc="left", fontsize=11)
    for panel in (middle, right):
        panel.set_ylim(0, 1.75 * top)
        legend(panel, loc="upper right")
    return figure


def filter_shapes() -> Figure:
    slepian = {"samples": 500, "nw": 2, "peak_angle": "0.5 rad", "centres": "5 kHz"}
    stages = {
        "Hahn echo": {"control": "hahn-echo"},
        "CPMG, 20 pulses": {"control": "cpmg", "pulses": 20},
        "Slepian (DPSS)": {"control": "fd-dpss", **slepian},
        "Swept lock": {"control": "swept-lock", "edges": ["3.5 kHz", "6.5 kHz"]},
    }
    figure, panels = new_figure("", 2, 4, sharey="row")
    figure.set_size_inches(10, 4.4)
    f = np.linspace(1, 28e3, 4000)
    for colour, (name, stage) in enumerate(stages.items()):
        plan = {"measure": {"realizations": 1, "shots": 1}, "stage": [stage | {"duration": "2 ms"}]}
        control = design_stages(rigctl.load_plan(plan), load_rig("sim")).measurements[0].control
        above, below = panels[colour], panels[colour + 4]
        draw_waveform(above, control, colour)
        above.set_title(name, loc="left", fontsize=11)
        below.semilogy(f / 1e3, dephasing_filter(control, f), color=COLOURS[colour], lw=0.6)
        below.set(xlabel=KHZ, ylabel="Filter, over its peak", ylim=(1e-6, 2))
        for panel in (above, below) if colour else ():
            panel.set_ylabel("")
    return figure


PAGES = {
    "concepts-point": control_to_point,
    "concepts-filters": filter_shapes,
    "survey": survey,
    "two-axis": lambda: standard("two-axis"),
    "tone-map": lambda: standard("tone-map"),
    "mixed": lambda: coarse_and_fine("mixed", "eigen"),
    "refine": lambda: coarse_and_fine("refine", "multitaper"),
    "four-filters": four_filters,
    "compare-ion": lambda: comparison("compare-ion", "sim"),
    "compare-transmon": lambda: comparison("compare-transmon", "transmon"),
    "multitaper": shifted_grids,
    "decoupling": decoupling,
    "intrinsic": intrinsic,
    "pulsed-dpss": lambda: standard("pulsed-dpss"),
    "pulsed-dpss-shifted": shifted_pulses,
    "sideband": lambda: standard("sideband"),
    "white-noise": white_noise,
}

if __name__ == "__main__":
    with SCRATCH:
        for name in sys.argv[1:] or PAGES:
            figures.save(PAGES[name](), IMAGES / f"{name}.png")
            print(IMAGES / f"{name}.png", flush=True)
