"""What the benchmarks share. Run each as `python -m tests.benchmarks.NAME`."""

import logging
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
_HOME = tempfile.TemporaryDirectory(prefix="rigctl-benchmark-")
os.environ["RIGCTL_HOME"] = _HOME.name
logging.getLogger("rigctl").setLevel(logging.ERROR)


def in_parallel(function, items, workers=None):
    with ProcessPoolExecutor(workers, mp_context=get_context("spawn")) as pool:
        return list(pool.map(function, items))


def print_table(header, rows):
    """As Markdown, each row as soon as it is known."""
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
