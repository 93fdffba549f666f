import os
import stat
import tempfile

import pytest

from rigctl.station.locks import instrument_lock


@pytest.mark.skipif(os.name == "nt", reason="POSIX permissions")
def test_a_lock_left_by_one_user_is_open_to_the_next(tmp_path, monkeypatch):
    tmp_path.chmod(0o1777)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with instrument_lock("TCPIP0::127.0.0.1::5025::SOCKET"):
        (lock,) = tmp_path.rglob("*.lock")
        assert stat.S_IMODE(lock.stat().st_mode) == 0o666
        assert stat.S_IMODE(lock.parent.stat().st_mode) == 0o777  # and so not sticky
