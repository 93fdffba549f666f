"""What can be wrong with an installation: a package that is hidden, or a library that is broken.

Our packages have common names, which a lab's own modules can hide. A library that does not fit
its neighbours raises anything at all as it is imported, so it is known by where the error arose.
"""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from traceback import walk_tb

# A module or folder that only our package of that name has.
_LANDMARKS = {"drivers": "roles.py", "sequences": "declare.py", "sim_backend": "emulator"}
_NO_LIBRARY = {"", "__main__", "rigctl", *_LANDMARKS, *sys.stdlib_module_names}


class BrokenLibrary(ImportError):
    """A library cannot be loaded. This is no ValueError, which would pass for bad input."""


def refuse_shadowing() -> None:
    for name, landmark in _LANDMARKS.items():
        spec = find_spec(name)
        if spec and spec.origin and not _is_ours(Path(spec.origin), landmark):
            raise ImportError(
                f"{spec.origin} hides rigctl's own package '{name}'. Rename it, or run from "
                "another folder"
            )


def _is_ours(origin: Path, landmark: str) -> bool:
    return origin.name == "__init__.py" and origin.with_name(landmark).exists()


@contextmanager
def loading(library: str) -> Iterator[None]:
    """Blame a library for any error, where a caller might take that error for something else."""
    try:
        yield
    except Exception as error:
        message = broken_library(error) or import_failure([library], _reason(error))
        raise BrokenLibrary(message, name=library) from error


def broken_library(error: BaseException) -> str | None:
    """Return what to tell the user, if this error or its cause is a library's failure to import."""
    if isinstance(error, BrokenLibrary):
        return str(error)
    for raised in (error, error.__cause__):
        if raised and (names := [name for name in _importing(raised) if name not in _NO_LIBRARY]):
            return import_failure(names, _reason(raised))
    return None


def import_failure(libraries: list[str], reason: str) -> str:
    """Name the last of some libraries, each of which imports the next, and give the way out."""
    from importlib.metadata import packages_distributions

    first, last = libraries[0], libraries[-1]
    who = last if first == last else f"{last}, which {first} needs,"
    way_out = "Install rigctl again, in a new virtual environment"
    # A module's name need not be its package's, so pip is only given names that it has installed.
    installed = packages_distributions()
    if packages := sorted({*installed.get(first, ()), *installed.get(last, ())}):
        python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
        way_out += f", or try: {python} -m pip install -U --force-reinstall {' '.join(packages)}"
    return f"the library {who} fails to import: {reason}\n{way_out}"


def _reason(error: BaseException) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())}"


def _importing(error: BaseException) -> Iterator[str]:
    """Yield the packages that were being imported when an error arose, the outermost first."""
    for frame, _ in walk_tb(error.__traceback__):
        spec = frame.f_globals.get("__spec__")
        if spec and frame.f_code.co_name == "<module>" and frame.f_code.co_filename == spec.origin:
            yield frame.f_globals["__name__"].partition(".")[0]
    # A module that is absent, compiled or unreadable leaves no frame.
    if isinstance(error, SyntaxError) and error.filename:
        yield _package_at(error.filename)
    elif isinstance(error, ImportError) and error.path:
        yield _package_at(error.path)
    elif isinstance(error, ImportError):
        # Some libraries put off the failure of another until it is used, and keep only its words.
        absent = re.match(r"No module named '(\w+)", str(error))
        yield absent[1] if absent else (error.name or "").partition(".")[0]


def _package_at(file: str) -> str:
    path = Path(file)
    within = [path.relative_to(root).parts for root in sys.path if path.is_relative_to(root)]
    return min(within, key=len)[0].partition(".")[0] if within and path.is_absolute() else ""
