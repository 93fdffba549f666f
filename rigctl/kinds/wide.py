"""What the kinds of run share whose result is one inversion over many decades."""

from typing import TypeVar

from rigctl.analysis.estimate import Estimate
from rigctl.errors import InputError
from rigctl.model.kind import Kind, Options
from rigctl.report.charts import flag_remarks
from rigctl.report.tables import SPECTRUM_COLUMNS, spectrum_rows
from rigctl.report.wide import line_rows, wide_text
from rigctl.text import Row

E = TypeVar("E", bound=Estimate)


class WideKind(Kind[E]):
    def sentences(self, result: E) -> list[str]:
        """Say what the result means, under the table and under the figure."""
        return []

    def refuse_options(self, options: Options) -> None:
        if options.estimator not in (None, "eigen") or not options.corrections:
            raise InputError(
                "this kind of run has one estimator of its own, and is always corrected. Leave the "
                "estimator and the corrections as they were"
            )

    def rows(self, result: E) -> list[Row]:
        return spectrum_rows(result)

    def columns(self, result: E) -> list[str]:
        return list(SPECTRUM_COLUMNS)

    def text(self, result: E) -> str:
        return "\n".join([wide_text(result), "", *self.sentences(result)])

    def document(self, result: E) -> Row:
        return {
            "notes": result.notes,
            "summary": self.sentences(result),
            "spectra": self.rows(result),
            "covariance": result.covariance,
            "lines": line_rows(result),
            "chi_squared": result.chi_squared,
            "freedom": result.freedom,
        }

    def remarks(self, result: E) -> list[str]:
        return [*self.sentences(result), *flag_remarks(result), *result.notes]
