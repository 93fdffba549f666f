"""Set up a private environment in .venv, then run the demo, the window or the checks.

    python dev.py demo     the two-axis example on the simulated rig
    python dev.py gui      the window
    python dev.py test     ruff, mypy, import-linter and all but the slow tests
    python dev.py slow     the slow tests, which are long and statistical
    python dev.py wheel    try a wheel, and the git URL of HEAD, in a fresh environment elsewhere
    python dev.py lowest   try the lowest declared version of every dependency in the same way

Further arguments of `test` and `slow` go to pytest.
It needs only Python 3.11 or later, and no root rights.
"""

import hashlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
import venv
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).resolve().parent
QT_HINT = (
    "Qt's system libraries are missing, so the window's tests are SKIPPED. "
    "`python dev.py gui` names the packages to install."
)
# This opens the window as the command does, and closes it once it has had time to draw.
BRIEF_WINDOW = """
import sys
from PyQt6.QtCore import QTimer
from PyQt6.QtWidgets import QApplication
from rigctl.cli import main

def briefly(_, loop=QApplication.exec):
    QTimer.singleShot(4000, QApplication.closeAllWindows)
    return loop()

QApplication.exec = briefly
main(["gui", *sys.argv[1:]])
"""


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


def run_pytest(python: Path, marked: str, arguments: list[str]) -> None:
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # the tests start Python many times
    with_qt = has_qt(python)
    if not with_qt and os.environ.get("CI"):
        sys.exit("Qt cannot be loaded, and in CI the window's tests are never skipped.")
    without_qt = [] if with_qt else ["-p", "no:pytest-qt", "--ignore", "tests/gui"]
    workers = ["-n", min(os.cpu_count() or 1, 4), "--dist", "worksteal"]
    call(python, "-m", "pytest", "-q", "-m", marked, *workers, *without_qt, *arguments)
    if not with_qt:
        print(QT_HINT)


def test(arguments: list[str]) -> None:
    python = environment("[test]")
    call(python, "-m", "ruff", "check")
    call(python, "-m", "ruff", "format", "--check")
    call(python, "-c", "from importlinter.cli import lint_imports_command as c; c()")
    with subprocess.Popen([python, "-m", "mypy"], cwd=ROOT) as mypy:  # beside the tests, for speed
        run_pytest(python, "not slow", arguments)
    if mypy.returncode:
        sys.exit("mypy failed. Its findings are near the start of this output.")


@contextmanager
def elsewhere() -> Iterator[tuple[Path, Path]]:
    """Yield a temporary folder with an awkward name, and the Python of a new environment in it."""
    with tempfile.TemporaryDirectory(prefix="rigctl Prüfung ") as name:
        os.environ.pop("PYTHONPATH", None)  # it could lead back to the checkout
        # Compiling only what is imported, and only once, is quicker than having pip compile it all.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        os.environ.update(RIGCTL_HOME=str(Path(name, "home")), QT_QPA_PLATFORM="offscreen")
        yield Path(name), new_environment(Path(name, "env"))


def try_commands(python: Path, folder: Path) -> None:
    folder.mkdir()
    rigctl = python.with_name("rigctl")
    call(rigctl, "new", cwd=folder)
    call(rigctl, "demo", "--out", "demo.sqlite", cwd=folder)
    call(rigctl, "export", "demo.sqlite", "--netcdf", "demo.nc", cwd=folder)
    call(rigctl, "survey", "--time", "3 min", "--band", "1 kHz", "8 kHz", cwd=folder)


def try_window(python: Path, folder: Path) -> None:
    """Show the demo's run. The window outlives an error in a slot, so its output is read too."""
    window = subprocess.run(
        [python, "-c", BRIEF_WINDOW, "demo.sqlite"],
        cwd=folder,
        stderr=subprocess.PIPE,
        errors="replace",
        timeout=300,
    )
    if window.returncode or "Traceback" in window.stderr:
        sys.exit(f"{window.stderr}The window failed, and ended with status {window.returncode}.")
    print("The window opened and closed.", flush=True)


def git_url() -> str | None:
    # Without a .git of its own, the source could pass for part of a repository around it.
    is_checkout = shutil.which("git") and (ROOT / ".git").exists()
    if is_checkout and works("git", "-C", ROOT, "rev-parse", "--verify", "HEAD"):
        return f"git+{ROOT.as_uri()}"
    return None


def wheel() -> None:
    with elsewhere() as (folder, python):
        pip(python, "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
        pip(python, "install", "--no-compile", *folder.glob("*.whl"))
        try_commands(python, folder / "from wheel")
        if has_qt(python):
            try_window(python, folder / "from wheel")
        else:
            print("Qt cannot be loaded here, so the window is SKIPPED.", flush=True)
        if url := git_url():
            pip(python, "uninstall", "--yes", "rigctl")  # the dependencies stay
            pip(python, "install", "--no-compile", url)
            try_commands(python, folder / "from git")
            print("The wheel and the git URL both work.")
        else:
            print("The wheel works. The git URL is SKIPPED: it needs git and a git checkout.")


def lower_bounds() -> list[str]:
    """Return each dependency, held to the lowest version that pyproject.toml allows."""
    import tomllib  # an older Python must get as far as the message in `main`

    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    pins = []
    for requirement in project["dependencies"]:
        if not (found := re.fullmatch(r"([\w.-]+)>=([\d.]+)(,[^;]*)?", requirement)):
            sys.exit(f"pyproject.toml: write {requirement!r} as NAME>=VERSION.")
        pins.append(f"{found[1]}=={found[2]}")
    return pins


def lowest() -> None:
    pins = lower_bounds()
    print("Installing", *pins, flush=True)
    with elsewhere() as (folder, python):
        pip(python, "install", "--no-compile", ROOT, *pins)
        try_commands(python, folder / "runs")
        # This is never skipped, since a PyQt6 that is too old looks like a system without Qt.
        call(python, "-c", "from rigctl.gui.system import require_qt; require_qt()", cwd=folder)
        try_window(python, folder / "runs")
    print("The lowest versions work.")


def main() -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("rigctl needs Python 3.11 or later.")
    command, *arguments = sys.argv[1:] or [""]
    if command in ("demo", "gui"):
        call(environment(), "-m", "rigctl", command, *arguments, cwd=Path.cwd())
    elif command == "test":
        test(arguments)
    elif command == "slow":
        run_pytest(environment("[test]"), "slow", arguments)
    elif command == "wheel":
        wheel()
    elif command == "lowest":
        lowest()
    else:
        sys.exit(__doc__)


if __name__ == "__main__":
    main()
