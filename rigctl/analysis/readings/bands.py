"""The points of an estimate as readings, for a table or a survey that has no filters at hand."""

import numpy as np

from rigctl.analysis.filters import Filters
from rigctl.analysis.readings.readings import Law, Readings
from sequences.declare import Floats

LEAST_SCATTER = 0.02  # of a table without errors. A better fit than that needs no more lines
_ROW_WIDTH = 1e-4  # of its frequency


def band_readings(
    f_hz: Floats, bands_hz: Floats, values: Floats, errors: Floats, are_means: bool
) -> Readings:
    """Such spectra span decades, so a point that is clear of zero has a factor for its error.

    A value is the mean over its band, or else the PSD at its frequency. In both cases it holds the
    power of any line in its band.
    """
    bands = Filters.boxes(bands_hz)
    rows = bands if are_means else Filters.boxes(np.outer(f_hz, [1 - _ROW_WIDTH, 1 + _ROW_WIDTH]))
    if not errors.all():
        errors = LEAST_SCATTER * np.abs(values).clip(values[values > 0].min())
    laws = np.where(values > 2 * errors, Law.LOGARITHMIC, Law.LINEAR)
    return Readings("table", rows, laws, values, errors**2, line_filters=bands, centres_hz=f_hz)
