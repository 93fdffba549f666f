"""Dephasing and amplitude noise spectroscopy of a qubit, with Slepian controls.

The names here are the whole API for measuring. Everything in a submodule is private and may change.
"""

from typing import TYPE_CHECKING, Any

from rigctl.interrupts import guard_worker_threads as _guard_worker_threads

if TYPE_CHECKING:
    from rigctl.api.measuring import (
        compare,
        extend,
        import_counts,
        import_curves,
        resume,
        run,
        survey,
    )
    from rigctl.api.outputs import off
    from rigctl.api.planning import check, design, example, export_waveforms, list_examples
    from rigctl.api.results import Run, combine, list_runs, open_run
    from rigctl.api.rigs import (
        calibrate,
        calibration_history,
        calibrations,
        count_photons,
        doctor,
        emulate,
        play,
        set_calibration,
        take_calibration,
        undo_calibration,
    )
    from rigctl.api.tables import NoiseTable, psd
    from rigctl.errors import InputError, RigError, StopRun
    from rigctl.kinds import Plan, load_plan

    __version__: str

__all__ = [
    "InputError",
    "NoiseTable",
    "Plan",
    "RigError",
    "Run",
    "StopRun",
    "calibrate",
    "calibration_history",
    "calibrations",
    "check",
    "combine",
    "compare",
    "count_photons",
    "design",
    "doctor",
    "emulate",
    "example",
    "export_waveforms",
    "extend",
    "import_counts",
    "import_curves",
    "list_examples",
    "list_runs",
    "load_plan",
    "off",
    "open_run",
    "play",
    "psd",
    "resume",
    "run",
    "set_calibration",
    "survey",
    "take_calibration",
    "undo_calibration",
]
_API_MODULES = ("outputs", "tables", "results", "planning", "measuring", "rigs")

_guard_worker_threads()


def __getattr__(name: str) -> Any:
    """Load a name on its first use, so that the command line starts quickly."""
    if name == "__version__":
        from importlib.metadata import version

        return version("rigctl")
    if name not in __all__:
        raise AttributeError(f"module 'rigctl' has no attribute {name!r}")
    from importlib import import_module

    import_module("rigctl.shadowing").refuse_shadowing()
    homes = ("errors", *(f"api.{module}" for module in _API_MODULES))
    modules = (import_module(f"rigctl.{home}") for home in homes)
    return next(getattr(module, name) for module in modules if hasattr(module, name))


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
