"""One stage's counts, and what its references say of the rig."""

from functools import cached_property

from rigctl.analysis.checks import noise_checks
from rigctl.analysis.checks.drive_checks import check_drive
from rigctl.analysis.counts.corrections import is_faint, read_references
from rigctl.analysis.counts.moments import Moments
from rigctl.model.experiment import Experiment
from rigctl.model.measurements import controls_in


class StageChecks:
    """`corrected` says whether the analysis is to apply corrections. The group needs a control."""

    def __init__(self, experiment: Experiment, group: Moments, corrected: bool) -> None:
        self.experiment, self.group, self.corrected = experiment, group, corrected
        self.vectors = group.with_perturbations()
        self.controls = controls_in(list(self.vectors))
        self.stage = self.controls[0].stage
        self.played = experiment.drives[self.stage - 1]
        self.refs = read_references(group, self.vectors)
        self.is_faint = is_faint(group, self.refs)
        self.detuning = noise_checks.slow_detuning(group, self.vectors, self.refs, self.played)
        self.detuning_hz = self.detuning.rms_hz if self.detuning else 0.0
        self.drive = check_drive(group, self.vectors, self.refs, self.detuning_hz)

    @cached_property
    def chirps(self) -> list[noise_checks.AmplitudeNoise]:
        return noise_checks.amplitude_noise(self.group, self.vectors, self.refs)
