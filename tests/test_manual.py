"""The manual's commands and examples, run as written."""

import importlib.util
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack, redirect_stdout
from difflib import SequenceMatcher
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from rigctl.cli import main
from sequences.controls import KINDS
from tests.helpers import SIGMAS, agrees, measured, plan_of, spectra, true_psd, white

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    found = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)
    return [(kind, text) for kind, text in found if kind in ("console", "python", "toml", "csv")]


def block_of(page, file):
    """The example that begins with the name of this file."""
    return next(text for _, text in blocks(ROOT / "docs" / page) if text.startswith(f"# {file}\n"))


def run_line(line):
    _, program, *arguments = shlex.split(line)
    assert program == "rigctl"
    with ExitStack() as redirection, pytest.raises(SystemExit) as ended:
        if ">" in arguments:
            *arguments, _, name = arguments
            file = redirection.enter_context(Path(name).open("w", encoding="utf-8"))
            redirection.enter_context(redirect_stdout(file))
        main(arguments)
    assert ended.value.code == 0, line


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_a_page_works_as_written(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for kind, text in blocks(page):
        if kind == "console":
            for line in text.splitlines():
                run_line(line)
        elif kind == "python":
            Path("example.py").write_text(text, encoding="utf-8")
            runpy.run_path("example.py")
        elif name := re.match(r"# (\S+\.(?:toml|csv))\n", text):
            Path(name[1]).write_text(text, encoding="utf-8")


def words_of(output):
    """Another processor may round otherwise, and then draws other counts."""
    return re.sub(r"[-+]?\d[\d.,e+-]*", "N", output).split()


def numbers_after(words, output):
    return [
        float(number) for number in re.search(words + r" ?([\d.]+)\D+([\d.]+)", output).groups()
    ]


@pytest.mark.skipif(not shutil.which("bash"), reason="the tutorial is for a POSIX shell")
def test_the_tutorial_pasted_as_one_block_prints_what_it_shows(tmp_path):
    script = runpy.run_path(ROOT / "docs/tutorial.py")
    shown = [step["output"] for step in script["STEP"].finditer(script["PAGE"].read_text("utf-8"))]
    printed = script["outputs_in"](tmp_path)
    for now, then in zip(printed, shown, strict=True):
        alike = SequenceMatcher(None, words_of(now), words_of(then), autojunk=False).ratio()
        assert alike > 0.85, f"run docs/tutorial.py: it now prints\n{now}"
    _, calibration, _, spectrum, survey, *_, off = printed
    assert off == shown[-1]
    pi_time_us, per_cent = numbers_after("pi time", calibration)
    assert pi_time_us == approx(35.5, rel=SIGMAS * per_cent / 100)
    psd, error, injected = np.array(
        re.findall(r"(?m)^ +1 +\S+ +\S+ +(\S+) +(\S+) +(\S+)$", spectrum), float
    ).T
    assert len(psd) == 5 and np.all(np.abs(psd - injected) < SIGMAS * error + 1)  # the ion has 0.5
    line_hz, error_hz = numbers_after("Line at", survey)
    assert line_hz == approx(50, abs=SIGMAS * error_hz + 1e-3) and "50 Hz mains" in survey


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
    script = shutil.copy(ROOT / "tests/added_kind.py", tmp_path)
    ended = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr


def test_the_references_are_current():
    for path, page in runpy.run_path(ROOT / "docs/reference.py")["PAGES"].items():
        assert path.read_text(encoding="utf-8") == page(), "run docs/reference.py"


def links_of(page):
    text = re.sub(r"(?ms)^```.*?^```", "", page.read_text(encoding="utf-8"))
    return re.findall(r"""(?:\]\(|src=")(?!https?:)([^)"#]*)#?([^)"]*)[)"]""", text)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for target, anchor in links_of(page):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page_and_every_image_is_shown():
    assert {ROOT / target for target, _ in links_of(PAGES[0])} >= set(PAGES[1:])
    linked = {page.parent / target for page in PAGES for target, _ in links_of(page)}
    assert linked >= set(ROOT.glob("docs/images/*"))
