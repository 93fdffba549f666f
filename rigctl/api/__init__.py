"""What scripts and notebooks use. `rigctl` itself offers these names."""

from rigctl.api.measuring import extend, import_counts, import_curves, resume, run, survey
from rigctl.api.planning import check, design, example
from rigctl.api.results import Run, combine, list_runs, open_run
from rigctl.api.rigs import (
    calibrate,
    calibrations,
    count_photons,
    doctor,
    off,
    play,
    set_calibration,
    take_calibration,
    undo_calibration,
)
from rigctl.errors import InputError, RigError, StopRun
from rigctl.kinds import Plan, load_plan

__all__ = [
    "InputError",
    "Plan",
    "RigError",
    "Run",
    "StopRun",
    "calibrate",
    "calibrations",
    "check",
    "combine",
    "count_photons",
    "design",
    "doctor",
    "example",
    "extend",
    "import_counts",
    "import_curves",
    "list_runs",
    "load_plan",
    "off",
    "open_run",
    "play",
    "resume",
    "run",
    "set_calibration",
    "survey",
    "take_calibration",
    "undo_calibration",
]
