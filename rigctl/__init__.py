"""Dephasing and amplitude noise spectroscopy of a qubit, with Slepian controls.

The names here are the whole API for measuring. Everything in a submodule is private and may change.
"""

from typing import TYPE_CHECKING, Any

from rigctl.interrupts import guard_worker_threads as _guard_worker_threads

if TYPE_CHECKING:
    from rigctl.api import (
        InputError,
        Plan,
        RigError,
        Run,
        StopRun,
        calibrate,
        calibrations,
        check,
        combine,
        count_photons,
        design,
        doctor,
        example,
        extend,
        import_counts,
        import_curves,
        list_runs,
        load_plan,
        off,
        open_run,
        play,
        resume,
        run,
        set_calibration,
        survey,
        take_calibration,
        undo_calibration,
    )

    __version__: str

__all__ = [
    "InputError",
    "Plan",
    "RigError",
    "Run",
    "StopRun",
    "calibrate",
    "calibrations",
    "check",
    "combine",
    "count_photons",
    "design",
    "doctor",
    "example",
    "extend",
    "import_counts",
    "import_curves",
    "list_runs",
    "load_plan",
    "off",
    "open_run",
    "play",
    "resume",
    "run",
    "set_calibration",
    "survey",
    "take_calibration",
    "undo_calibration",
]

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
    return getattr(import_module("rigctl.api"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
