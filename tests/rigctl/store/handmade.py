"""Run files whose blocks are written by hand, so that every count and time is known."""

from functools import cache
from types import SimpleNamespace

import numpy as np

import rigctl
from rigctl.compile.stages import design_stages
from rigctl.model.rig import load_rig
from rigctl.store.reader import StoredBlock
from rigctl.store.writer import create_run
from tests.helpers import fd_stage, new_path, plan_of

PLAN = plan_of(fd_stage([5e3], duration="1 ms", samples=100, nw=2), axes="z")
REAL_RIG = {"base": "sim", "source": {"address": "mock-a"}, "counter": {"address": "mock-b"}}


def designed(plan=PLAN, rig="sim"):
    return design_stages(rigctl.load_plan(plan), load_rig(rig))


@cache
def small_experiment():
    return designed()


def stored_block(
    number, realization=0, settings=(0, 0, 0), photons=(0, 1, 9), time=0.0, duration_s=1.0
):
    shots = np.array(settings, np.uint16), np.array(photons, np.uint16)
    return StoredBlock(0, number, realization, time, duration_s, 2, *shots)


def played_block(number, duration_s=1.0):
    """This is as much of a compiled block as the writer reads."""
    settings = np.zeros(3, np.intp)
    return SimpleNamespace(number=number, realization=0, duration_s=duration_s, settings=settings)


def run_file(blocks=(), experiment=None, path=None, log=(), **meta):
    path, meta = path or new_path(), {"state": "finished"} | meta
    create_run(path, experiment or small_experiment(), meta, blocks=blocks, log=log)
    return path
