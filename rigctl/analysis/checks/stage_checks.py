"""One stage's counts, and what its references say of the rig."""

from collections.abc import Mapping
from dataclasses import dataclass

from rigctl.analysis.checks.drive_checks import DriveChecks
from rigctl.analysis.checks.noise_checks import SlowDetuning
from rigctl.analysis.counts.corrections import ErrorVector, References
from rigctl.analysis.counts.moments import Moments
from rigctl.model.experiment import Experiment
from rigctl.model.measurements import Measurement


@dataclass(frozen=True, eq=False)
class StageChecks:
    experiment: Experiment
    group: Moments
    vectors: Mapping[Measurement, ErrorVector]
    refs: References
    drive: DriveChecks
    detuning: SlowDetuning | None
    corrected: bool  # whether the analysis is to apply corrections
