"""What is drawn over a spectrum finds its chart."""

from dataclasses import replace

import numpy as np
import pytest

from rigctl.model.chart import Points
from rigctl.report.charts import psd_chart
from rigctl.report.conversions import Conversion
from rigctl.report.views import View
from rigctl.tables.columns import Choices
from rigctl.tables.spectra import read_table


def test_a_spectrums_chart_is_known_by_its_quantity_whatever_its_title(tmp_path):
    (path := tmp_path / "other.csv").write_text("f (Hz),psd (Hz^2/Hz)\n10,4\n100,4\n")
    other = [read_table(path, Choices())]
    points = Points(np.array([20.0]), np.array([9.0]), 0)
    charts = [replace(psd_chart(q, [points]), title="Noise") for q in ("amplitude", "dephasing")]

    view = View(None, charts, []).with_outside(other)
    assert [len(chart.marks) for chart in view.charts] == [1, 2]

    view = view.converted(Conversion(hz_per_tesla=1e10), qubit_hz=12.6e9)
    assert view.charts[0] is charts[0]
    assert view.charts[1].marks[0].y * 1e10 == pytest.approx([3.0])  # sqrt(9 Hz^2/Hz)
    assert len(view.with_outside(other).charts[1].marks) == 2  # it is no longer in Hz^2/Hz
