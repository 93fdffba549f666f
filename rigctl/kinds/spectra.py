"""The run that measures the spectra of dephasing and amplitude noise."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from rigctl.analysis.checks.flags import ADVICE
from rigctl.analysis.estimate import Estimate
from rigctl.analysis.estimators.refinement import choose_centres
from rigctl.analysis.estimators.spectra import estimate
from rigctl.compile.stages import design_stages
from rigctl.model.chart import Chart
from rigctl.model.experiment import Experiment
from rigctl.model.kind import Kind, Options, Round, Stored
from rigctl.model.measurements import Measurement
from rigctl.model.plan import Plan
from rigctl.model.rig import Rig
from rigctl.planning.forecast import expected_estimate
from rigctl.planning.precision import until_precise
from rigctl.report.charts import flag_remarks, spectrum_chart
from rigctl.report.tables import SPECTRUM_COLUMNS, spectrum_rows
from rigctl.report.text import spectra_text
from rigctl.text import Row
from sequences.declare import QUANTITIES, Floats

_LOOKS = ("precision", "fine-precision")  # what the decisions of each round are stored under


@dataclass(frozen=True)
class Spectra(Kind[Estimate]):
    """Estimate both spectra from the plan's stages. It has no table of its own."""

    shares = ("stage", "inject", "refine", "precision")

    def design(self, plan: Plan, rig: Rig) -> Experiment:
        return design_stages(plan, rig)

    def rounds(self, experiment: Experiment, stored: Stored | None) -> Iterator[Round]:
        for name, whole in zip(_LOOKS, self._whole_rounds(experiment, stored), strict=False):
            if stored and experiment.plan.measure.precision and whole.settings:
                yield from until_precise(experiment, stored, whole, name)
            else:
                yield whole

    def _whole_rounds(self, experiment: Experiment, stored: Stored | None) -> Iterator[Round]:
        """A stage that waits for refinement comes last, at the centres that the others chose."""
        refine = experiment.plan.refine
        every = dict(enumerate(setting.measurement for setting in experiment.settings))
        fine = {n: m for n, m in every.items() if refine and m.stage == refine.stage}
        yield Round(every.keys() - fine.keys())
        if fine and stored:
            choice = stored.decisions.get("refinement")
            choice = choice or choose_centres(experiment, stored.tally).record()
            controls = {n: m.control for n, m in fine.items() if m.role == "control"}
            near = [n for n, c in controls.items() if c.centre_hz in choice["centres_hz"]]
            yield Round(near, {"refinement": choice})
        elif fine:
            yield Round(fine)

    def expect(self, experiment: Experiment, signals: Mapping[Measurement, Floats]) -> Row:
        has_orders = len({m.control.order for m in experiment.measurements if m.control.mixes}) > 1
        summed = has_orders and experiment.plan.analysis.estimator == "multitaper"
        expected = expected_estimate(experiment, signals, None, "multitaper" if summed else "eigen")
        warnings = [
            f"{count} of the points will likely be flagged {flag}: {ADVICE[flag]}"
            for flag, count in expected.flag_counts.items()
        ]
        return {"expected_spectra": spectrum_rows(expected), "warnings": warnings}

    def analyse(self, stored: Stored, options: Options) -> Estimate:
        return estimate(stored.experiment, stored.tally, options.estimator, options.corrections)

    def rows(self, result: Estimate) -> list[Row]:
        return spectrum_rows(result)

    def charts(self, result: Estimate, options: Options) -> list[Chart]:
        measured = [quantity for quantity in QUANTITIES if result.of(quantity)]
        return [spectrum_chart(result, q, options) for q in measured or QUANTITIES[:1]]

    def columns(self, result: Estimate) -> list[str]:
        """The order is a last column only where one centre has several estimates."""
        if any(point.order is not None for point in result.points):
            return [*SPECTRUM_COLUMNS, "order"]
        return list(SPECTRUM_COLUMNS)

    def text(self, result: Estimate) -> str:
        return spectra_text(result, with_injected=True)

    def document(self, result: Estimate) -> Row:
        return {
            "estimator": result.estimator,
            "corrections": result.corrected,
            "notes": result.notes,
            "spectra": self.rows(result),
            "covariance": result.covariance,
        }

    def remarks(self, result: Estimate) -> list[str]:
        return [*flag_remarks(result), *result.notes]
