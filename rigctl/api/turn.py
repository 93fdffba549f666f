"""Everything that plays on a rig. Each job leaves the outputs off, however it ends."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from drivers.roles import Finding
from rigctl.bringup import manual
from rigctl.bringup.calibrate import calibrate
from rigctl.bringup.doctor import Examination, examine
from rigctl.bringup.scans import Result
from rigctl.engine import runs
from rigctl.engine.acquisition import Listener
from rigctl.engine.acquisition import Progress as Progress
from rigctl.model.plan import Plan, seeded
from rigctl.model.rig import Rig, RigLike, load_rig
from rigctl.station.connect import Opener, bench_opener, opener_for
from rigctl.station.requests import Requests
from rigctl.station.station import Station
from rigctl.store.listing import Lister, fresh_seed, plan_digest
from rigctl.store.reader import RunFile

if TYPE_CHECKING:
    from sim_backend import Bench


class Turn(Requests):
    """This is one job's turn on a rig, through which any thread may pause or stop the job.

    The callbacks are called in the job's thread. `on_bench` gets a simulated rig once it is built.
    """

    def __init__(
        self,
        on_block: Callable[[Progress], object] = lambda progress: None,
        on_bench: Callable[["Bench"], object] | None = None,
    ) -> None:
        super().__init__()
        self.path: Path | None = None  # of its run, which may not have begun
        self.station: Station | None = None
        self._listener = Listener(on_block, self.on_event)
        self._on_bench = on_bench

    def on_event(self, kind: str, message: str) -> None:
        logging.getLogger("rigctl").warning("%s: %s", kind, message)

    def on_station(self, station: Station) -> None:
        self.station = station

    def start_run(self, plan: Plan, rig: RigLike, path: Path, seed: int | None = None) -> Path:
        self.path, plan, rig = path, seeded(plan, seed), load_rig(rig)
        opener = self._to_bench(rig, plan.seed)
        runs.start_run(plan, rig, path, listener=self._listener, requests=self, opener=opener)
        return path

    def start_in(self, folder: Path, plan: Plan, rig: Rig) -> Path:
        """A repeat of a run in the folder takes a fresh seed, or it would hear the same noise."""
        digest = plan_digest(plan.to_dict())
        earlier = Lister().entries(folder) if folder.is_dir() else []
        seed = fresh_seed(plan.seed, (run.seed for run in earlier if run.plan_digest == digest))
        return self.start_run(plan, rig, runs.fresh_path(plan, folder), seed)

    def resume_run(
        self, run: RunFile, rig: RigLike | None, new_calibrations: bool, more_passes: int = 0
    ) -> None:
        self.path, rig = run.path, None if rig is None else load_rig(rig)
        runs.resume_run(
            run,
            rig,
            listener=self._listener,
            requests=self,
            opener=self._to_bench(rig or run.experiment.rig, runs.resume_seed(run)),
            calibrations=runs.newer_calibrations(run, rig) if new_calibrations else (),
            more_passes=more_passes,
        )

    def extend_run(self, run: RunFile, rig: RigLike | None, times: int) -> None:
        self.resume_run(run, rig, True, runs.checked_passes(times))

    def examine(
        self,
        rig: Rig,
        outputs: bool,
        seed: int = 0,
        on_finding: Callable[[Finding], object] = lambda finding: None,
    ) -> Examination:
        opener = self._opener(rig, seed, scpi=True)
        return examine(rig, opener, outputs=outputs, requests=self, on_finding=on_finding)

    def calibrate(
        self, rig: Rig, steps: Sequence[str], seed: int, on_result: Callable[[Result], object]
    ) -> list[Result]:
        return calibrate(rig, self._opener(rig, seed), steps, requests=self, on_result=on_result)

    def watch_photons(
        self, rig: Rig, watch: manual.Watch, seed: int, show: Callable[[manual.Photons], object]
    ) -> None:
        manual.watch_photons(rig, self._opener(rig, seed), watch, show, self)

    def play(self, rig: Rig, output: manual.Output) -> None:
        manual.play_output(rig, self._opener(rig, 0), output, self)

    def _opener(self, rig: Rig, seed: int, scpi: bool = False) -> Opener:
        return self._to_bench(rig, seed, scpi) or opener_for(rig, seed, scpi=scpi)

    def _to_bench(self, rig: Rig, seed: int, scpi: bool = False) -> Opener | None:
        """Unless the caller wants the bench, the engine builds it, once it has checked the plan."""
        if not (self._on_bench and rig.in_process):
            return None
        from rigctl.station.simulation import build_bench

        self._on_bench(bench := build_bench(rig, seed))
        return bench_opener(bench, scpi=scpi)
