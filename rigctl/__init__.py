"""Dephasing and amplitude noise spectroscopy of a qubit, with Slepian controls.

The names here are the whole public API. Everything in a submodule is private and may change.
"""

from typing import TYPE_CHECKING, Any

from rigctl.station.interrupts import guard_worker_threads as _guard_worker_threads

if TYPE_CHECKING:
    from rigctl.api import (
        InputError,
        Plan,
        RigError,
        Run,
        StopRun,
        example,
        load_plan,
        open_run,
        resume,
        run,
    )

__all__ = [
    "InputError",
    "Plan",
    "RigError",
    "Run",
    "StopRun",
    "example",
    "load_plan",
    "open_run",
    "resume",
    "run",
]

_guard_worker_threads()


def __getattr__(name: str) -> Any:
    """Load a name on its first use, so that the command line starts quickly."""
    if name not in __all__:
        raise AttributeError(f"module 'rigctl' has no attribute {name!r}")
    from importlib import import_module

    import_module("rigctl.shadowing").refuse_shadowing()
    return getattr(import_module("rigctl.api"), name)


def __dir__() -> list[str]:
    return __all__
