import numpy as np
import pytest

from hawkes import Events, HawkesError, HawkesModel, analysis
from hawkes.neural import RMTPP, FastPoint
from tests.sequence_samples import first_few, runs_of

TRUTH = HawkesModel(0.2, [[0.1, 0.5], [0.4, 0.0]], 4.0)


@pytest.mark.filterwarnings("ignore:.*max_iter")
def test_rmtpp_reads_each_sequence_afresh():
    train, test = first_few(runs_of(TRUTH, 500, 60, seed=0), 8).split(0.98)
    fit = RMTPP(max_iter=8).fit(train)
    alone = [
        Events(one.times, one.streams, one.names) for one in map(test.select_sequences, test.sequence_names)
    ]
    for given_first in (False, True):
        expected = sum(fit.model_.score(one, given_first=given_first) for one in alone)
        assert fit.model_.score(test, given_first=given_first) == pytest.approx(expected, rel=1e-4)
    assert fit.score(test) == pytest.approx(expected, rel=1e-4)
    scores = analysis.held_out(fit, test, train)
    assert (scores.n_events, scores.log_likelihood) == (70, pytest.approx(expected / 70, rel=1e-4))
    with pytest.raises(HawkesError, match="select_sequences"):
        fit.model_.forecast(test, 1.0)


@pytest.mark.filterwarnings("ignore:.*max_iter")
def test_fastpoint_takes_realisations_as_windows_and_refuses_other_sequences():
    with pytest.raises(HawkesError, match=r"FastPoint needs events on one clock.*Use RMTPP"):
        FastPoint().fit(runs_of(TRUTH, 3, 100, seed=1))
    events = Events.from_lists([TRUTH.simulate(300, seed).to_lists() for seed in range(3)])
    fit = FastPoint(rank=1, max_iter=1).fit(events)
    plain = Events(events.times, events.streams, windows=events.windows)
    assert np.isfinite(fit.score(events))
    assert fit.score(events) == fit.score(plain)
