import subprocess
import sys

import pytest

from drivers.errors import InstrumentError
from drivers.registry import driver_names, open_instrument

ADDRESS = "TCPIP0::127.0.0.1::1::SOCKET"  # never connected to: opening is lazy


def test_importing_does_not_import_pyvisa():
    code = "import sys, drivers.roles, drivers.registry; print('pyvisa' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


@pytest.mark.parametrize(
    ("role", "driver", "options", "message"),
    [
        ("source", "e8257d", {}, "no driver is named 'e8257d'; there are 33600a"),
        ("noise", "e8267d", {}, "fills the role source, not noise"),
        ("noise", "33600a", {"chanel": "2"}, "unknown option 'chanel'; it takes channel"),
        ("counter", "53200a", {"arm_delay_s": "soon"}, "must be a number"),
    ],
)
def test_bad_input(role, driver, options, message):
    with pytest.raises(InstrumentError, match=message):
        open_instrument(role, driver, ADDRESS, timeout_s=1.0, options=options)


def test_a_labs_package_registers_through_an_entry_point(tmp_path, monkeypatch):
    (tmp_path / "lab_counter.py").write_text(
        "class Counter:\n"
        "    def __init__(self, link, options): self.made_with = link.address, dict(options)\n"
        "    identify = configure = arm = available = read = close = print\n"
    )
    metadata = tmp_path / "lab_counter-1.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Name: lab-counter\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text("[rigctl.drivers]\nfpga = lab_counter:Counter\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert "fpga" in driver_names()
    counter = open_instrument("counter", "fpga", "COM3", timeout_s=1.0, options={"a": "b"})
    assert counter.made_with == ("COM3", {"a": "b"})
