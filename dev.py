"""Set up a private environment in .venv, then run the demo, the window or the checks.

    python dev.py demo     the two-axis example on the simulated rig
    python dev.py gui      the window
    python dev.py test     ruff, mypy, import-linter and pytest; further arguments go to pytest
    python dev.py wheel    build a wheel, and try it in a fresh environment elsewhere

It needs only Python 3.11 or later, and no root rights.
"""

import hashlib
import os
import subprocess
import sys
import tempfile
import venv
from contextlib import suppress
from pathlib import Path

ROOT = Path(__file__).resolve().parent
QT_HINT = (
    "Qt's system libraries are missing, so the window's tests are SKIPPED. "
    "`python dev.py gui` names the packages to install."
)


def call(*command: object, cwd: Path = ROOT) -> None:
    if status := subprocess.call([str(part) for part in command], cwd=cwd):
        sys.exit(status)


def works(*command: object) -> bool:
    return subprocess.run([str(part) for part in command], capture_output=True).returncode == 0


def new_environment(folder: Path) -> Path:
    """Returns its Python."""
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        venv.create(folder, symlinks=os.name != "nt")
    return python


def pip(python: Path, *arguments: object) -> None:
    options = ("--quiet", "--disable-pip-version-check")
    if works(python, "-m", "pip", "--version") or works(python, "-m", "ensurepip"):
        call(python, "-m", "pip", *arguments, *options)
    elif works(sys.executable, "-m", "pip", "--version"):  # Debian leaves ensurepip out
        call(sys.executable, "-m", "pip", "--python", python, *arguments, *options)
    else:
        sys.exit("This Python has neither pip nor ensurepip. On Debian, install python3-venv.")


def environment(extras: str = "") -> Path:
    """Installs again only when pyproject.toml has changed."""
    python = new_environment(ROOT / ".venv")
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    marker = ROOT / ".venv" / f"installed{extras}"
    if not marker.exists() or marker.read_text() != wanted:
        print("Installing into .venv, which takes a minute or two ...", file=sys.stderr, flush=True)
        pip(python, "install", "--editable", f".{extras}")
        marker.write_text(wanted)
    return python


def has_qt(python: Path) -> bool:
    return works(python, "-c", "import PyQt6.QtWidgets, PyQt6.QtTest")


def test(arguments: list[str]) -> None:
    python = environment("[test]")
    call(python, "-m", "ruff", "check")
    call(python, "-m", "ruff", "format", "--check")
    call(python, "-m", "mypy")
    call(python, "-c", "from importlinter.cli import lint_imports_command as c; c()")
    with_qt = has_qt(python)
    if not with_qt and os.environ.get("CI"):
        sys.exit("Qt cannot be loaded, and in CI the window's tests are never skipped.")
    without_qt = [] if with_qt else ["-p", "no:pytest-qt", "--ignore", "tests/gui"]
    call(python, "-m", "pytest", "-q", "-n", min(os.cpu_count() or 1, 4), *without_qt, *arguments)
    if not with_qt:
        print(QT_HINT)


def wheel() -> None:
    with tempfile.TemporaryDirectory(prefix="rigctl Prüfung ") as name:
        folder = Path(name)
        python = new_environment(folder / "env")
        pip(python, "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
        pip(python, "install", *folder.glob("*.whl"))
        rigctl = python.with_name("rigctl")
        call(rigctl, "new", cwd=folder)
        call(rigctl, "demo", cwd=folder)
        if has_qt(python):
            offscreen = os.environ | {"QT_QPA_PLATFORM": "offscreen", "RIGCTL_HOME": name}
            with subprocess.Popen(
                [python, "-m", "rigctl", "gui"], cwd=folder, env=offscreen
            ) as window:
                with suppress(subprocess.TimeoutExpired):
                    sys.exit(f"The window closed by itself, with status {window.wait(15)}.")
                window.terminate()


def main() -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("rigctl needs Python 3.11 or later.")
    command, *arguments = sys.argv[1:] or [""]
    if command in ("demo", "gui"):
        call(environment(), "-m", "rigctl", command, *arguments, cwd=Path.cwd())
    elif command == "test":
        test(arguments)
    elif command == "wheel":
        wheel()
    else:
        sys.exit(__doc__)


if __name__ == "__main__":
    main()
