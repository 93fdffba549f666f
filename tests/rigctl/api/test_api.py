import re

import rigctl
from tests.helpers import ROOT, fd_stage, plan_of, white

TITLE = "=1+1 [bold]$\\frac{$ <b>\x1b[31m"
PLAN = {"title": TITLE} | plan_of(
    fd_stage([3e3, 5e3, 8e3]), realizations=25, shots=60, dephasing=[white(80, 1e3)]
)
API_PAGE = ROOT / "docs/api.md"


def test_the_api(tmp_path):
    seen = []
    run = rigctl.run(
        PLAN, out=tmp_path / "mit Umlaut ä #?%/a.run", on_block=lambda r: seen.append(r.progress)
    )
    assert seen == sorted(seen)
    assert len(seen) == 25
    spectrum = rigctl.open_run(run.path).spectrum("amplitude", corrections=False)
    assert spectrum.psd.sel(frequency=5e3).attrs["units"] == "1/Hz"
    assert run.counts().shots.dims == ("realization", "setting")
    assert "<b>\x1b" not in run._repr_html_()
    assert len(run.plot().axes) == 2
    documented = re.findall(r"(?m)^\*\*`(\w+)[`(]", API_PAGE.read_text())
    assert sorted(documented) == rigctl.__all__
