"""A library that fails to import is named as the cause, and the lower bounds can be installed."""

import os
import subprocess
import sys
from importlib import import_module
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import pytest
import tomlkit

import dev
import rigctl
from rigctl.cli import _report
from rigctl.errors import InputError, OutputsUnconfirmed
from rigctl.gui import system
from rigctl.shadowing import broken_library
from tests.helpers import plan_of, white

PLAN = plan_of(realizations=2, dephasing=[white(1)])
EXPORT = "-m rigctl export {run} --netcdf a.nc"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    rigctl.run(PLAN, out=(path := tmp_path_factory.mktemp("install") / "run.sqlite"))
    return path


def stand_in(folder, library, source):
    (folder / library).mkdir(parents=True)
    (folder / library / "__init__.py").write_text(source)


def python_with(folder, library, source, *arguments):
    """Runs Python with no display, and with a stand-in for a library first on its path."""
    stand_in(folder / "first", library, source)
    (folder / "plan.toml").write_text(tomlkit.dumps(PLAN))
    environment = {name: value for name, value in os.environ.items() if "DISPLAY" not in name}
    environment["PYTHONPATH"] = os.pathsep.join([str(folder / "first"), str(dev.ROOT)])
    environment["QT_QPA_PLATFORM"] = "offscreen"
    command = [sys.executable, *arguments]
    return subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, timeout=120
    )


@pytest.mark.parametrize(
    ("library", "kind", "line"),
    [
        ("pint", "TypeError", "-m rigctl check plan.toml"),
        ("pint", "ValueError", "-m rigctl check plan.toml"),
        ("finufft", "OSError", "-m rigctl check plan.toml"),
        ("numba", "ImportError", "-m rigctl run plan.toml"),
        ("h5py", "ValueError", EXPORT),
        ("h5py", "ImportError", EXPORT),
        ("h5netcdf", "AttributeError", EXPORT),
        ("matplotlib", "AttributeError", "-m rigctl analyse {run} --plot a.png"),
        ("PyQt6", "ImportError", "-m rigctl gui"),
        ("pyqtgraph", "AttributeError", "-m rigctl gui"),
    ],
)
def test_a_command_names_a_broken_library_and_the_way_out(tmp_path, run, library, kind, line):
    if library == "pyqtgraph" and not dev.has_qt(Path(sys.executable)):
        pytest.skip("Qt cannot be loaded")
    arguments = [word.format(run=run) for word in line.split()]
    ended = python_with(tmp_path, library, f"raise {kind}('it does not fit')", *arguments)
    assert ended.returncode == 2, ended.stderr
    assert f"error: the library {library}" in ended.stderr
    assert ended.stderr.count("fails to import") == 1
    assert library.lower() in ended.stderr.partition("--force-reinstall")[2].lower().split()
    for wrong in ("does not convert", "display", "apt-get", "fault in rigctl", "Traceback"):
        assert wrong not in ended.stderr


@pytest.mark.parametrize(
    ("library", "source", "code"),
    [
        ("pint", "raise AttributeError", "import rigctl; rigctl.load_plan('plan.toml')"),
        ("pint", "", "import rigctl; rigctl.load_plan('plan.toml')"),
        ("typer", "raise TypeError", "import rigctl.cli"),
    ],
)
def test_a_script_is_told_too(tmp_path, library, source, code):
    said = python_with(tmp_path, library, source, "-c", code).stderr
    assert f"BrokenLibrary: the library {library} fails to import" in said.splitlines()[-2]


@pytest.fixture
def failure(tmp_path, monkeypatch):
    """Returns the error from importing a library that imports another."""

    def of(source, name="__init__.py"):
        stand_in(tmp_path, "outer_library", "import inner_library.part")
        stand_in(tmp_path, "inner_library", "")
        (tmp_path / "inner_library" / name).write_text(source)
        monkeypatch.syspath_prepend(tmp_path)
        with pytest.raises(Exception) as caught:
            import_module("outer_library")
        return caught.value

    yield of
    sys.modules.pop("inner_library", None)


@pytest.mark.parametrize(
    ("source", "name"),
    [
        ("1 / 0", "part.py"),
        ("def (", "part.py"),
        ("no machine code", "part" + EXTENSION_SUFFIXES[0]),
        ("", "another.py"),
    ],
)
def test_the_innermost_library_is_blamed(failure, source, name):
    said = broken_library(failure(source, name))
    assert said.startswith("the library inner_library, which outer_library needs, fails to import")
    assert "new virtual environment" in said and "pip install" not in said


@pytest.mark.parametrize(
    ("kind", "status", "words"),
    [(InputError, 2, "fails to import"), (OutputsUnconfirmed, 3, "its own words")],
)
def test_a_broken_library_replaces_bad_input_but_no_alarm(failure, capsys, kind, status, words):
    error = kind("its own words")
    error.__cause__ = failure("raise OSError")
    assert _report(error) == status and words in capsys.readouterr().err


@pytest.mark.parametrize(
    ("kind", "words"), [(InputError, "fails to import"), (OutputsUnconfirmed, "its own words")]
)
def test_the_window_says_the_same_of_a_broken_library(failure, kind, words):
    background = pytest.importorskip("rigctl.gui.background", exc_type=ImportError)
    error = kind("its own words")
    error.__cause__ = failure("raise OSError")
    assert words in background.explain(error)


def test_an_error_in_a_library_that_has_loaded_is_still_our_fault(capsys):
    with pytest.raises(Exception) as caught:
        tomlkit.dumps({"key": object()})
    assert _report(caught.value) == 1 and "fault in rigctl" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere, Qt brings all that it needs")
def test_a_system_library_that_stops_the_import_is_not_blamed_on_pyqt(tmp_path, monkeypatch):
    stand_in(tmp_path, "PyQt6", "raise ImportError('libabsent.so: cannot open shared object file')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setattr(system, "PACKAGES", {"libabsent.so": "absent1"})
    with pytest.raises(InputError, match="apt-get install absent1"):
        system.require_qt()


def test_every_dependency_has_a_lower_bound_to_try():
    declared = tomlkit.parse((dev.ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert dev.lower_bounds() == [
        requirement.split(",")[0].replace(">=", "==") for requirement in declared
    ]
