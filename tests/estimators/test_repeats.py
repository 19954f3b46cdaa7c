"""Sensors that repeat a lasting state, and processes that only look like them."""

import re

import numpy as np
import pytest

import hawkes
from hawkes import Events, HawkesModel, HawkesWarning, MaximumLikelihood
from hawkes.data.events import record_of
from hawkes.data.repeats import find_repeats


def conversations(seed, period, lateness=0.0, on_grid=True):
    """Poisson starts in five streams, each reported for a heavy-tailed number of periods."""
    rng = np.random.default_rng(seed)
    starts, streams = rng.uniform(0, 1e5, 1500), rng.integers(5, size=1500)
    lengths = np.minimum(rng.zipf(rng.uniform(1.8, 2.4), 1500), 40)
    steps = np.arange(lengths.sum()) - np.repeat(lengths.cumsum() - lengths, lengths)
    ticks = (
        (np.floor(starts) if on_grid else starts).repeat(lengths)
        + steps
        + rng.uniform(0, lateness, len(steps))
    )
    return Events(period * ticks, streams.repeat(lengths))


@pytest.mark.parametrize(
    ("seed", "period", "options"),
    [(0, 20, {}), (1, 0.1, {}), (2, 300, {"on_grid": False}), (3, 7, {"lateness": 0.06})],
)
def test_the_advised_merge_leaves_the_conversations(seed, period, options):
    events = conversations(seed, period, **options)
    with pytest.warns(HawkesWarning, match="how long conversations last") as caught:
        assert MaximumLikelihood(baseline="constant").fit(events).model_.branching_ratio > 0.4
    within = float(re.search(r"within=([\d.]+)\)", str(caught[0].message))[1])
    assert period <= within < 1.5 * period
    merged = events.merge_ties(within)
    assert len(merged) == pytest.approx(1500, rel=0.03)
    assert MaximumLikelihood(baseline="constant").fit(merged).model_.branching_ratio < 0.1


@pytest.mark.parametrize("seed", range(12))
def test_a_coarse_clock_is_not_a_sensor(seed):
    rng = np.random.default_rng(seed)
    model = HawkesModel(10 ** rng.uniform(-2, 0), rng.uniform(0.3, 0.9), 10 ** rng.uniform(-1, 1))
    assert find_repeats(record_of(model.simulate(2000 / model.baseline[0], seed, resolution=1.0))) is None


def test_the_command_line_takes_its_own_advice(cli, tmp_path):
    events = conversations(0, 20)
    stamps = np.datetime64("2024-03-04", "s") + events.times.astype(int)
    hawkes.write(Events(stamps, events.streams), path := tmp_path / "contacts.h5")
    assert 'merge_ties(within="20s") (--merge-within 20s)' in " ".join(cli("check", path).out.split())
    merged = cli("check", path, "--merge-within", "20s")
    assert merged.code == 0
    assert "conversation" not in merged.out + merged.err


@pytest.mark.parametrize("seed", range(3))
def test_the_steps_between_sequences_are_no_repeats(seed):
    events = HawkesModel(0, 0.3 + 0.1 * seed, 1.0).simulate(200, seed, n_sequences=1000)
    assert find_repeats(record_of(events)) is None
