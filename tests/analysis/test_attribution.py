import numpy as np
import pytest

from hawkes import Events, HawkesError, HawkesModel
from hawkes.analysis import attribute
from hawkes.models.model import parameters_of
from tests.models.small_models import MODELS, PHI, changed, seasonal
from tests.naive.features import parent_rates
from tests.naive.intensity import intensity


@pytest.mark.parametrize("form", MODELS)
def test_chances_match_the_definition(form):
    drawn = MODELS[form].simulate(25, seed=1)
    sizes = np.random.default_rng(0).uniform(0.2, 3, len(drawn))
    events = Events(np.floor(drawn.times * 20) / 20, drawn.streams, drawn.names, [(0, 10), (10, 25)], sizes)
    model = seasonal(changed(MODELS[form], baseline=np.full(4, 0.3)), mean_weight=1.5)
    parameters, result = parameters_of(model), attribute(model, events)
    for row in range(len(events)):
        total = intensity(parameters, events, events.times[row])[events.streams[row]]
        chances = parent_rates(parameters, events, row) / total
        best = np.sort(chances)[::-1][:3]
        assert result.background[row] == pytest.approx(1 - chances.sum())
        np.testing.assert_allclose(result.parent_chances[row], best * (best > 1e-3), atol=1e-9)
        listed = result.parents[row] >= 0
        np.testing.assert_allclose(chances[result.parents[row, listed]], result.parent_chances[row, listed])


def test_chances_are_calibrated_against_the_samplers_parents():
    model = MODELS["dense, three decays"]
    events, parents = model.simulate(20_000, seed=0, return_parents=True)
    result = attribute(model, events)
    for chances, happened in [
        (result.background, parents < 0),
        (result.parent_chances[:, 0], (result.parents[:, 0] == parents) & (parents >= 0)),
        (result.parent_chances[:, 1], (result.parents[:, 1] == parents) & (parents >= 0)),
    ]:
        for band in np.array_split(np.argsort(chances), 8):
            assert happened[band].mean() == pytest.approx(chances[band].mean(), abs=0.02)
    true_shares = np.bincount(events.streams, parents < 0) / events.counts
    np.testing.assert_allclose(result.exogenous_share, true_shares, atol=0.01)


def test_influence_counts_every_generation():
    model = MODELS["sparse"]
    result = attribute(model, model.simulate(10))
    table = result.by_stream()
    np.testing.assert_allclose(table.children, PHI.sum(axis=0))
    np.testing.assert_allclose(table.influence, np.linalg.inv(np.eye(4) - PHI).sum(axis=0) - 1)
    assert list(result.to_frame()) == ["time", "stream", "background", "parent", "parent_chance"]
    assert len(repr(result)) < 60


def test_awkward_models():
    events = Events([1.0, 2.0], ["0", "0"])
    result = attribute(HawkesModel([0.0], [[1.5]], 1.0), events)
    assert np.isnan(result.background[0])
    assert result.parents[:, 0].tolist() == [-1, 0]
    assert result.influence[0] == np.inf
    with pytest.raises(HawkesError, match="n_parents"):
        attribute(HawkesModel([1.0], [[0.5]], 1.0), events, n_parents=0)
