"""The manual's commands and examples, run as written."""

import importlib.util
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from rigctl.cli import main
from sequences.controls import KINDS
from tests.helpers import agrees, measured, plan_of, spectra, true_psd, white
from tests.night import rigctl_process

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    found = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)
    return [(kind, text) for kind, text in found if kind in ("console", "python", "toml", "csv")]


def block_of(page, file):
    """The example that begins with the name of this file."""
    return next(text for _, text in blocks(ROOT / "docs" / page) if text.startswith(f"# {file}\n"))


def run_line(line, background):
    _, program, *arguments = shlex.split(line)
    assert program == "rigctl"
    if arguments[-1] == "&":
        process = background.enter_context(rigctl_process(*arguments[:-1]))
        background.callback(process.terminate)
        while not Path(arguments[-2]).exists():
            assert process.poll() is None
            time.sleep(0.05)
        return
    with pytest.raises(SystemExit) as ended:
        main(arguments)
    assert ended.value.code == 0, line


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_a_page_works_as_written(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with ExitStack() as background:
        for kind, text in blocks(page):
            if kind == "console":
                for line in text.splitlines():
                    run_line(line, background)
            elif kind == "python":
                Path("example.py").write_text(text, encoding="utf-8")
                runpy.run_path("example.py")
            elif name := re.match(r"# (\S+\.(?:toml|csv))\n", text):
                Path(name[1]).write_text(text, encoding="utf-8")


def test_the_control_that_the_manual_adds_measures_white_noise(tmp_path, monkeypatch):
    text = block_of("architecture.md", "sequences/controls/uhrig.py")
    (file := tmp_path / "uhrig.py").write_text(text)
    spec = importlib.util.spec_from_file_location("uhrig", file)
    monkeypatch.setitem(sys.modules, "uhrig", module := importlib.util.module_from_spec(spec))
    spec.loader.exec_module(module)
    monkeypatch.setitem(KINDS, "uhrig", module.Uhrig)

    stage = {"control": "uhrig", "duration": "3 ms", "pulses": [2, 6, 12]}
    run = measured(plan_of(stage, axes="x", realizations=200, dephasing=[white(8, high=60e3)]))
    result = spectra(run, "nnls")
    assert agrees(result, true_psd(result))
    assert not agrees(result, true_psd(result) / 2)


def test_the_kind_of_run_that_the_manual_adds_works_everywhere(tmp_path):
    """In a copy of the package, with the one module and the one line that the page gives."""
    package = shutil.copytree(ROOT / "rigctl", tmp_path / "rigctl")
    (package / "kinds/flop.py").write_text(block_of("architecture.md", "rigctl/kinds/flop.py"))
    (tmp_path / "flop.toml").write_text(block_of("architecture.md", "flop.toml"))
    (line,) = re.findall(r' +"flop": .*\n', (ROOT / "docs/architecture.md").read_text("utf-8"))
    registry = package / "kinds/__init__.py"
    registry.write_text(registry.read_text().replace("\n}\n", f"\n{line}}}\n", 1))
    script = shutil.copy(ROOT / "tests/third_kind.py", tmp_path)
    ended = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr


def test_the_references_are_current():
    for path, page in runpy.run_path(ROOT / "docs/reference.py")["PAGES"].items():
        assert path.read_text(encoding="utf-8") == page(), "run docs/reference.py"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
