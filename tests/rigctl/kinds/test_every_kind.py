"""What every kind of run gets for nothing: references, stored decisions, and overlays."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.special import j0
from scipy.stats import binom

from rigctl.compile.stages import design_scan
from rigctl.engine.acquisition import Listener
from rigctl.engine.runs import resume_run, start_run
from rigctl.errors import StopRun
from rigctl.kinds import RUN_KINDS
from rigctl.model.chart import Chart, Line, Points
from rigctl.model.kind import Kind, Options, Round, plan_class_for
from rigctl.model.rig import load_rig
from rigctl.report.views import overlay, view_of
from rigctl.schema.parsing import from_document
from rigctl.store.reader import RunFile
from sequences.waveform import Waveform, joined
from tests.helpers import measured, new_path, plan_of, tone, white
from tests.interruptions import at_block, raising


@dataclass(frozen=True)
class Hunt(Kind):
    """Try three pulses, then repeat the brightest."""

    def design(self, plan, rig):
        return design_scan(plan, rig, [Waveform.of(t, np.pi / 35e-6) for t in (5e-6, 35e-6, 60e-6)])

    def rounds(self, experiment, stored):
        yield Round(range(3))
        if stored:
            best = stored.decisions.get("seed") or {"number": stored.tally.flips[:3].argmax()}
            yield Round([best["number"]], {"seed": best})

    def analyse(self, stored, options):
        return stored.tally.flips[:3]

    def rows(self, result):
        return [{"flips": flips} for flips in result]

    def charts(self, result, options):
        return [Chart("Flips", [Points(np.arange(3), result, 0)], x_unit=u) for u in ("s", "rad")]


HALF_PI = Waveform.of(35e-6, np.pi / 70e-6)
WAITS_S = np.array([0.25e-3, 1e-3, 0.5e-3])  # the longest is not the first


@dataclass(frozen=True)
class Fringes(Hunt):
    """Play Ramsey sequences that are written out as waveforms, and so have no tomography."""

    shares = ("inject",)

    def design(self, plan, rig):
        return design_scan(
            plan, rig, [joined(HALF_PI, Waveform.of(t, 0), HALF_PI) for t in WAITS_S]
        )

    def rounds(self, experiment, stored):
        yield Round(range(3))


PLAN = plan_class_for(RUN_KINDS | {"hunt": Hunt, "fringes": Fringes})


@pytest.fixture(scope="module")
def hunt():
    document = {"seed": 7, "measure": {"realizations": 2, "shots": 50}, "hunt": {}}
    plan, path = from_document(PLAN, document, "plan", None), new_path()
    start_run(plan, load_rig("sim"), path, listener=Listener(at_block(3, raising(StopRun()))))
    resume_run(RunFile(path, PLAN))
    return RunFile(path, PLAN)


def test_a_decision_is_made_once_and_overwrites_nothing(hunt):
    assert hunt.decisions == {"seed": {"number": 1}} and hunt.meta["seed"] == 7
    assert [entry.kind for entry in hunt.log].count("seed") == 1
    assert list(hunt.tally.shots[:3]) == [100, 200, 100]


def test_every_round_plays_the_references_that_notice_a_lost_ion(hunt):
    assert [block.references["bright"][0] > 0 for block in hunt.blocks.values()] == [True] * 4


@pytest.mark.parametrize("quantity", ["dephasing", "amplitude"])
def test_a_kind_without_tomography_plays_the_noise_that_it_accepts(quantity):
    """A slow tone turns each realization by A cos(phase), so a share (1 + J0(A)) / 2 is bright."""
    if quantity == "dephasing":
        rms, effective_s = "400 Hz", WAITS_S + 4 / np.pi * HALF_PI.duration_s
        turns_rad = 2 * np.pi * np.sqrt(2) * 400 * effective_s
    else:
        rms, turns_rad = 0.5, np.full(3, np.pi * np.sqrt(2) * 0.5)
    count, path = 120, new_path()
    document = {
        "measure": {"realizations": count, "shots": 1},
        "inject": {quantity: [tone(10, rms)]},
        "fringes": {},
    }
    start_run(from_document(PLAN, document, "plan", None), load_rig("ideal"), path)
    bright = RunFile(path, PLAN).tally.flips[:3]
    low, high = binom.interval(1 - 1e-4 / 3, count, (1 + j0(turns_rad)) / 2)
    assert np.all((low <= bright) & (bright <= high)) and high.max() < count


def test_charts_of_one_title_stay_apart_in_an_overlay_and_take_the_log_option(hunt):
    charts = overlay({"a": hunt, "b": hunt}, Options(log_y=True)).charts
    assert [(c.x_unit, len(c.marks), c.log_y) for c in charts] == [("s", 2, True), ("rad", 2, True)]
    assert len(view_of(hunt, Options()).figure("").axes) == 2


def test_an_overlay_draws_each_runs_own_injected_noise(hunt):
    low, high = (measured(plan_of(dephasing=[white(height)])) for height in (10, 40))
    view = overlay({"low": low, "high": high, "hunt": hunt}, Options())
    assert [mark.y.max() for mark in view.charts[0].marks if isinstance(mark, Line)] == [10, 40]
    assert view.remarks[0] == "hunt: it is another kind of run, and is not drawn."
