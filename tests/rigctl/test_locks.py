import os
import stat
import subprocess
import sys

import pytest

from rigctl import RigError
from rigctl.locks import instrument_lock, stop_request

ADDRESS = f"TCPIP0::127.0.0.1::{os.getpid()}::SOCKET"  # which is only a name here


@pytest.mark.skipif(os.name == "nt", reason="POSIX permissions")
def test_a_lock_left_by_one_user_is_open_to_the_next():
    with instrument_lock(ADDRESS):
        lock = stop_request(ADDRESS).with_suffix(".lock")
        assert stat.S_IMODE(lock.stat().st_mode) == 0o666
        assert stat.S_IMODE(lock.parent.stat().st_mode) == 0o777  # and so not sticky


def test_the_lock_holds_whatever_tmpdir_is(tmp_path):
    code = f"from rigctl.locks import instrument_lock; instrument_lock({ADDRESS!r}).__enter__()"
    elsewhere = os.environ | dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(tmp_path))
    with instrument_lock(ADDRESS):
        other = subprocess.run([sys.executable, "-c", code], env=elsewhere, capture_output=True)
    assert b"another rigctl is driving it" in other.stderr


def test_two_spellings_of_an_address_share_a_lock():
    other = ADDRESS.replace("TCPIP0", "tcpip").replace("127.0.0.1", "localhost")
    with (
        instrument_lock(ADDRESS),
        pytest.raises(RigError, match="another rigctl"),
        instrument_lock(other),
    ):
        pass
