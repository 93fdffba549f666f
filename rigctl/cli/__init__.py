"""The command line. Commands import what they need when they run, so that `--help` is quick."""

import errno
import logging
import os
import re
import sys
from contextlib import suppress
from pathlib import Path

from rigctl.shadowing import broken_library, loading, refuse_shadowing

with loading("typer"):
    import typer

from rigctl.cli import bringup, interpretation, outside, planning, records, results, running
from rigctl.cli.printing import warn
from rigctl.errors import BadArgument, InputError, RigError, StopRun

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)

app = typer.Typer(
    help="Measure a qubit's dephasing and amplitude noise spectra. Start with `rigctl demo`.",
    epilog="Exit status: 0 done, 2 bad input, 3 instrument or rig fault, 130 interrupted. "
    "Add --debug anywhere for a traceback.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for module in (running, planning, results, records, interpretation, outside, bringup):
    app.add_typer(module.app)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"rigctl {version('rigctl')}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Show the version."
    ),
) -> None:
    pass


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warn(record.getMessage())


def main(arguments: list[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    # Our matrices are small, and a pool of BLAS threads only spins against the simulator.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    logging.getLogger("rigctl").addHandler(handler := _Warnings())
    try:
        refuse_shadowing()
        try:
            app([_at_home(word) for word in arguments if word != "--debug"], prog_name="rigctl")
        finally:
            _flush_output()
    except Exception as error:
        if "--debug" in arguments:
            raise
        sys.exit(_report(error))
    finally:
        logging.getLogger("rigctl").removeHandler(handler)


def _at_home(argument: str) -> str:
    """A shell leaves the ~ alone in quotes and in --out=~/run, and on Windows everywhere."""
    tilde = r"^(--[\w-]+=)?~(?=[/\\])"
    return re.sub(tilde, lambda found: (found[1] or "") + str(Path.home()), argument)


def _flush_output() -> None:
    """Raise here if the results cannot be written, and not again when Python ends."""
    try:
        sys.stdout.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if error.errno in _NO_ROOM:
            raise


def _report(error: Exception) -> int:
    message, status = str(error), 3
    # What the rig reports may be an output that is still on, so nothing takes its place.
    if not isinstance(error, RigError | StopRun) and (broken := broken_library(error)):
        message, status = broken, 2
    elif isinstance(error, BadArgument):
        problem = error.problems[0]
        flag = {"times": "time", "pi_time": "pi-time"}.get(str(problem.path[0]), problem.path[0])
        message, status = f"--{flag} {problem.value}: {problem.message}", 2
    elif isinstance(error, InputError | ImportError):
        status = 2
    elif isinstance(error, StopRun):
        message, status = f"stopped, with the outputs off: {error}", 130
    elif isinstance(error, OSError) and error.errno in _NO_ROOM:
        message, status = f"{error.filename or 'the output'} cannot be written: the disk is full", 2
    elif not isinstance(error, RigError):
        message, status = f"{error!r}. This is a fault in rigctl; --debug shows where", 1
    with suppress(OSError):  # the terminal may be gone
        for line in message.split("\n"):
            print("error:", "".join(c if c.isprintable() else " " for c in line), file=sys.stderr)
    return status
