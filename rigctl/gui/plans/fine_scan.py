"""A plan that looks more closely at one band of an earlier one."""

from math import ceil, floor, log10
from typing import Any

from rigctl.errors import InputError
from rigctl.gui.plans.document import written
from rigctl.model.plan import MOST_SEED, Plan
from rigctl.schema.keys import to_document
from rigctl.schema.parsing import require_available
from sequences.control import LONGEST_S, Stage
from sequences.controls.slepian import SlepianStage
from sequences.declare import si

_NW = 2.0
_MOST_CENTRES = 25
_SAMPLES_PER_CYCLE = 8


def fine_scan(plan: Plan, low_hz: float, high_hz: float) -> str:
    """Write the plan. As in the paper, its controls last twice as long and have nw = 2.

    Centres lie half a band apart. If that would take too many, the bands are wider.
    """
    require_available(plan, plan.source)
    if not plan.stage:
        raise InputError("a fine scan follows a run of stages. For this band, use Design")
    places = 1 - floor(log10(max(high_hz - low_hz, 1e-3)))  # a hand is no more exact than this
    low_hz, high_hz = (float(f"{round(max(f, 0), places):.4g}") for f in (low_hz, high_hz))
    model = _model(plan, low_hz, high_hz)
    duration_s = min(2 * model.duration, LONGEST_S)
    nw = max(_NW, ceil((high_hz - low_hz) * duration_s / (_MOST_CENTRES - 1)))
    count = ceil((high_hz - low_hz) * duration_s / nw - 1e-9) + 1
    samples = ceil(_SAMPLES_PER_CYCLE * (high_hz * duration_s + nw) / 100) * 100

    stage: dict[str, Any] = {"control": "fd-dpss", "peak_angle": "0.5 rad", "axes": "xyz"}
    if isinstance(model, SlepianStage):
        stage = to_document(model) | {"orders": [0]}
        samples = max(samples, 2 * model.samples)
    stage |= {"duration": f"{duration_s * 1e3:.10g} ms", "samples": samples, "nw": nw}
    stage["centres"] = {"start": si(low_hz, "Hz"), "stop": si(high_hz, "Hz"), "count": count}
    data = plan.to_dict()
    title = f"Fine scan, {si(low_hz, 'Hz')} to {si(high_hz, 'Hz')}"
    seed = (plan.seed + 1) % MOST_SEED  # new noise, so that the two runs are independent
    tables = {"measure": data["measure"], "stage": [stage], "inject": data["inject"]}
    return written({"title": title, "seed": seed, **tables})


def _model(plan: Plan, low_hz: float, high_hz: float) -> Stage:
    """Choose the longest DPSS stage that reaches the band, or else the nearest thing to it."""

    def merit(stage: Stage) -> tuple[bool, bool, float]:
        if not isinstance(stage, SlepianStage):
            return False, False, stage.duration
        return True, min(stage.centres) <= high_hz and low_hz <= max(stage.centres), stage.duration

    return max(plan.stage, key=merit)
