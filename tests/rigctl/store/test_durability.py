import sqlite3
from contextlib import closing

from rigctl.store.writer import RunWriter
from tests.helpers import measured, plan_of


def test_each_write_waits_for_the_disk_whatever_sqlite_was_built_to_do(monkeypatch):
    """No test can cut the power, so this one asks SQLite what it will do."""
    path, connect, opened = measured(plan_of(realizations=1)).path, sqlite3.connect, []

    def hasty(*arguments, **options):
        opened.append(db := connect(*arguments, **options))
        db.execute("PRAGMA synchronous = OFF")
        return db

    monkeypatch.setattr(sqlite3, "connect", hasty)
    with closing(RunWriter(path)):
        assert opened[0].execute("PRAGMA synchronous").fetchone() == (2,)  # FULL
