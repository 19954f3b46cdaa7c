import io
import tracemalloc
from tempfile import TemporaryFile
from unittest.mock import patch

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hawkes.io import sorting


@given(st.lists(st.lists(st.integers(-5, 20), max_size=12), max_size=12), st.integers(1, 30), st.booleans())
def test_a_spool_is_a_stable_sort(pieces, run_events, each_in_order):
    pieces = [np.array(sorted(piece) if each_in_order else piece, dtype=np.int64) for piece in pieces]
    stamps = np.concatenate([np.zeros(0, np.int64), *pieces])
    rows = np.split(np.arange(len(stamps), dtype=np.int32), np.cumsum([len(piece) for piece in pieces]))
    with patch.multiple(sorting, RUN_EVENTS=run_events, _LEAST_READ=1):
        spooled = sorting.Spool(([t, k, k / 2] for t, k in zip(pieces, rows, strict=False)), io.BytesIO())
        found = [row for batch in spooled for row in zip(*batch, strict=True)]
    assert found == [(stamps[k], k, k / 2) for k in stamps.argsort(kind="stable")]
    assert spooled.span == ((stamps.min(), stamps.max()) if len(stamps) else None)
    assert spooled.counts(len(stamps) + 1).tolist() == [1] * len(stamps) + [0]


def test_memory_follows_the_run_and_not_the_input(monkeypatch, tmp_path):
    monkeypatch.setattr(sorting, "RUN_EVENTS", 40_000)
    rng = np.random.default_rng(0)
    batches = ([rng.random(10_000), np.zeros(10_000, np.int32)] for _ in range(100))
    tracemalloc.start()
    with TemporaryFile(dir=tmp_path) as scratch:
        n_rows = sum(len(stamps) for stamps, _ in sorting.Spool(batches, scratch))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert n_rows == 1_000_000
    assert peak < 12 * n_rows / 4
