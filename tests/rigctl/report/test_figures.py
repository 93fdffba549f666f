"""What a figure shows."""

import numpy as np
import pytest

import rigctl
from rigctl.model.chart import Chart, Points
from rigctl.report.figures import figure_of, save
from tests.helpers import fd_stage, new_path, plan_of, white


@pytest.fixture(scope="module")
def run():
    stage = fd_stage((4e3, 6e3, 8e3, 10e3), axes="z")
    plan = plan_of(stage, realizations=40, shots=60, dephasing=[white(100, low=2e3)])
    return rigctl.run(plan, out=new_path())


def test_a_figure_says_when_it_is_simulated(run, command, tmp_path):
    run.export("own.svg", counts="counts.csv")
    rigctl.import_counts(run.plan, "counts.csv", out="imported.sqlite").export("imported.svg")
    command(f"fit {run.path} --plot fit.svg")
    command(f"convert {run.path} --plot convert.svg")
    marked = {path.stem for path in tmp_path.glob("*.svg") if "SIMULATED" in path.read_text()}
    assert marked == {"own", "fit", "convert"}


@pytest.mark.filterwarnings("error")
def test_a_figure_hides_no_point_and_draws_no_box_for_a_character(tmp_path):
    chart = Chart("", [Points(np.arange(4.0), np.array([-5, 1, 20, 30.0]), 0)], y_span=(0, 2))
    save(figure := figure_of([chart], "噪声 spectrum"), tmp_path / "figure.png")
    names = [text.get_text() for text in figure.axes[0].get_legend().get_texts()]
    assert names == ["2 above the scale", "1 below the scale"]
