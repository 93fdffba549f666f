"""What `rigctl check` reports of an experiment."""

from collections.abc import Iterator
from dataclasses import asdict
from math import degrees
from typing import Any

from rigctl.compile.interleaving import MOST_SEQUENCES
from rigctl.compile.limits import demands
from rigctl.model.calibrations import calibrated
from rigctl.model.experiment import Experiment
from rigctl.model.kind import kind_of
from rigctl.model.measurements import controls_in
from rigctl.model.plan import Plan
from rigctl.model.rig import Rig
from rigctl.planning.budget import RECALIBRATION_WRITES, budget, flash_use, planned_batches
from rigctl.planning.check import (
    calibration_warnings,
    compile_plan,
    refuse_unsuited_analysis,
    table_warnings,
)
from rigctl.planning.forecast import injected_signals
from rigctl.text import printable, span, table
from sequences.declare import si


def check_plan(plan: Plan, rig: Rig) -> tuple[Experiment, dict[str, Any]]:
    """Check a plan on a rig as it is calibrated now."""
    rig, used = calibrated(rig)
    data = check_data(experiment := compile_plan(plan, rig))
    warnings = calibration_warnings(experiment, used, data["rig_time_s"])
    return experiment, data | {"warnings": [*warnings, *data["warnings"]]}


def check_data(experiment: Experiment) -> dict[str, Any]:
    refuse_unsuited_analysis(experiment)
    signals = injected_signals(experiment)
    # In a filter map, each control is listed once, under the tone that it feels most.
    controls = [m for m in controls_in(experiment.measurements) if m.has_tomography]
    strongest = {m.control: signals[m] for m in sorted(controls, key=lambda m: signals[m].sum())}
    batches = planned_batches(experiment)
    flash = flash_use(batches)
    data: dict[str, Any] = {
        "title": experiment.plan.title,
        "rig": experiment.rig.name,
        **asdict(budget(experiment, batches)),
        "precision": experiment.plan.measure.precision,
        "memory_limit_samples": experiment.rig.source.memory,
        "stages": [asdict(demand) | asdict(flash[demand.stage]) for demand in demands(experiment)],
        "controls": [
            {
                "stage": measurement.stage,
                "kind": measurement.control_name,
                "centre_hz": control.centre_hz,
                "order": control.order,
                "tilt_rad": control.tilt_rad or None,
                "peak_rabi_hz": control.waveform.peak_rabi_hz,
                **dict(zip(("s_x", "s_y", "s_z"), strongest[control].tolist(), strict=True)),
            }
            for control, measurement in {m.control: m for m in controls}.items()
        ],
        "expected_spectra": [],
        "warnings": [],
        **kind_of(experiment.plan).expect(experiment, signals),
    }
    worn = [
        f"stage {stage} writes {use.sequence_writes} sequences to the source's flash, where "
        f"{MOST_SEQUENCES} would be usual. Its shots are too many or too long to share fewer"
        for stage, use in flash.items()
        if use.sequence_writes > MOST_SEQUENCES
    ]
    return data | {"warnings": [*data["warnings"], *worn, *table_warnings(experiment)]}


def check_text(data: dict[str, Any]) -> str:
    return "\n".join(_lines(data))


def _lines(data: dict[str, Any]) -> Iterator[str]:
    yield printable(f"{data['title'] or 'The plan'}: the rig {data['rig']} can play it.")
    yield (
        f"{data['shots']:,} shots in {data['blocks']:,} blocks: {span(data['ion_time_s'])} of ion "
        f"time, about {span(data['rig_time_s'])} with uploads."
    )
    if data["recalibrations"]:
        yield (
            f"That includes {data['recalibrations']:,} recalibrations, which together make up to "
            f"{RECALIBRATION_WRITES} more non-volatile writes."
        )
    if data["precision"]:
        yield (
            f"That is the most. Each point stops at {100 * data['precision']:g} %, and its stage "
            "then writes its sequences anew."
        )
    for stage in data["stages"]:
        yield f"\nStage {stage['stage']}, at a clock of {si(stage['clock_hz'], 'Hz')}"
        for name, key in (("Rabi frequency", "rabi"), ("FM range", "detuning")):
            used, limit = stage[f"{key}_hz"], stage[f"{key}_limit_hz"]
            yield f"  {name:<16}{si(used, 'Hz')} of {si(limit, 'Hz')}"
        used, limit = stage["memory_samples"], data["memory_limit_samples"]
        yield f"  {'Memory':<16}{used:,} of {limit:,} samples"
        yield (
            f"  {'Flash':<16}{stage['sequence_writes']} non-volatile writes of sequences, the "
            f"longest of {stage['longest_command_bytes'] / 1e3:.1f} kB"
        )
        rows = [
            (
                c["kind"],
                si(c["centre_hz"], "Hz"),
                c["order"],
                c["tilt_rad"] and f"{degrees(c['tilt_rad']):.3g} deg",
                si(c["peak_rabi_hz"], "Hz"),
                *(f"{c[name]:.4f}" for name in ("s_x", "s_y", "s_z")),
            )
            for c in data["controls"]
            if c["stage"] == stage["stage"]
        ]
        if rows:
            yield "  Signals from the injected noise, to first order:"
            header = ("control", "centre", "order", "tilt", "peak Rabi", "s_x", "s_y", "s_z")
            yield table(header, rows)
