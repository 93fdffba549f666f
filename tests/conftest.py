import os
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests themselves run in parallel


@pytest.fixture(scope="session")
def shared():
    """The folder of outside reference data, which a user's checkout does not have."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the outside reference data is not beside this checkout")
    return folder


@pytest.fixture(autouse=True, scope="session")
def _private_home(tmp_path_factory):
    """Keep calibrations of the built-in rigs out of the user's own folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RIGCTL_HOME", str(tmp_path_factory.mktemp("home")))
        yield


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs a line in an empty folder, and returns what it printed."""
    from rigctl.cli import main

    monkeypatch.chdir(tmp_path)

    def call(line, status=0):
        with pytest.raises(SystemExit) as ended:
            main(line.split())
        printed = capsys.readouterr()
        assert ended.value.code == status, printed.err
        assert "Traceback" not in printed.err
        return printed.err if status else printed.out

    return call


@pytest.fixture
def bench(tmp_path, monkeypatch):
    """The bench behind an emulator, with its rig.toml and a plan.toml in the current folder."""
    import tomlkit

    from rigctl.schema.keys import to_document
    from tests.helpers import wired
    from tests.interruptions import PLAN

    monkeypatch.chdir(tmp_path)
    with wired() as (rig, bench):
        Path("rig.toml").write_text(tomlkit.dumps(to_document(rig)))
        Path("plan.toml").write_text(tomlkit.dumps(PLAN))
        yield bench


def pytest_collection_modifyitems(items):
    """The manual's tests are the longest. Begun last, they would leave the other cores idle."""
    items.sort(key=lambda item: item.path.name != "test_manual.py")
