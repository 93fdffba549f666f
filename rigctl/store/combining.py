"""Making one run of several that have the same plan."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rigctl.errors import InputError
from rigctl.schema.keys import differences
from rigctl.store.listing import measurement_keys
from rigctl.store.reader import LIVE_STATES, LogEntry, RunFile, StoredBlock
from rigctl.store.writer import create_run

_PER_RUN_KEYS = ("created", "software", "number", "note", "passes", "total_blocks", "total_s")


def combine(runs: Sequence[RunFile], path: Path) -> None:
    """The new run holds every shot of them all, as further realizations. They stay as they are."""
    if len(runs) < 2:
        raise InputError("combining takes two runs or more")
    runs = sorted(runs, key=lambda run: run.meta["created"])
    first, origins = runs[0], list[dict[str, Any]]()
    for run in runs:
        _refuse_unlike(run, first)
        identity = {key: run.meta.get(key) for key in ("number", "created", "seed")}
        for origin in run.meta.get("combined_from") or [identity | {"file": run.path.name}]:
            _refuse_repeat(run, origin, origins)
            origins.append(origin)
    meta = {key: value for key, value in first.meta.items() if key not in _PER_RUN_KEYS}
    names = (f"#{origin['number']}" if origin["number"] else origin["file"] for origin in origins)
    meta |= {"state": "finished", "combined_from": origins, "note": f"Combined: {', '.join(names)}"}
    message = f"combined from {', '.join(origin['file'] for origin in origins)}"
    log = [entry for run in runs for entry in run.log]
    log.append(LogEntry(time.time(), "combined", message, {}))
    create_run(path, first.experiment, meta, blocks=_renumbered(runs), log=log)


def _refuse_unlike(run: RunFile, first: RunFile) -> None:
    plans = measurement_keys(run.meta["plan"]), measurement_keys(first.meta["plan"])
    if not run.kind.combines:
        reason = "only runs of stages can be combined. Extend this one instead"
    elif run.state in LIVE_STATES or not run.blocks:
        reason = f"is {run.state}, and holds no finished set of single shots"
    elif keys := [key for key, *_ in differences(*plans)]:
        reason = f"its plan differs from that of {first.path.name} in {', '.join(keys[:3])}"
    elif run.experiment.rig.label != first.experiment.rig.label:
        rigs = run.experiment.rig.label, first.path.name, first.experiment.rig.label
        reason = "was measured on {}, and {} on {}".format(*rigs)
    elif not _same_pulses(run, first):
        reason = f"its pulses or references differ from those of {first.path.name}"
    else:
        return
    raise InputError(f"{run.path}: {reason}")


def _same_pulses(run: RunFile, other: RunFile) -> bool:
    """A calibration between two runs changes their pulses a little, which does no harm."""
    kinds, lengths_s = [], []
    for compared in (run, other):
        every = [(s.measurement, s.axis) for s in compared.settings]
        kinds.append([(m.label, m.control.order, m.control.variant, axis) for m, axis in every])
        lengths_s.append([m.control.waveform.duration_s for m, _ in every])
    return kinds[0] == kinds[1] and np.allclose(lengths_s[0], lengths_s[1], rtol=0.1, atol=0)


def _refuse_repeat(run: RunFile, origin: dict[str, Any], earlier: Sequence[dict[str, Any]]) -> None:
    """Counting the same luck twice would shrink the error bars for nothing."""
    injects = run.experiment.uses_fm or run.plan.inject.amplitude
    for other in (other for other in earlier if other["seed"] == origin["seed"]):
        if all(other[key] == origin[key] for key in ("created", "number")):
            raise InputError(f"{run.path}: holds the shots of {other['file']} again")
        if injects or run.experiment.rig.in_process:
            raise InputError(
                f"{run.path}: has the seed {origin['seed']} of {other['file']}, and so the same "
                "noise. Repeat the plan with another seed"
            )


def _renumbered(runs: Sequence[RunFile]) -> Iterator[StoredBlock]:
    number = shift = 0
    for run in runs:
        for block in run.shots():
            yield replace(block, number=number, realization=block.realization + shift)
            number += 1
        shift += 1 + max(block.realization for block in run.blocks.values())
