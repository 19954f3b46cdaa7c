"""Regularisation is a setting of its own, and only its default follows the decay."""

import numpy as np
import pytest

from hawkes import ADM4, HawkesError, HawkesModel, LeastSquares, MaximumLikelihood


@pytest.fixture(scope="module")
def thin():
    return HawkesModel(np.full(20, 0.1), 0.4 * np.roll(np.eye(20), 1, axis=0), 2.0).simulate(600, seed=0)


@pytest.mark.parametrize("estimator", [MaximumLikelihood, LeastSquares])
@pytest.mark.parametrize("decay", ["auto", 2.0])
def test_it_is_on_or_off_with_any_decay(estimator, decay, thin):
    on, off, usual = (estimator(decay, "constant", regularisation=s).fit(thin) for s in (True, False, "auto"))
    assert np.count_nonzero(on.model_.infectivity) < np.count_nonzero(off.model_.infectivity) / 2
    assert {"l1", "prior"} <= on.result_.chosen.keys()
    assert not {"l1", "prior", "evidence"} & off.result_.chosen.keys()
    assert usual.result_.chosen["regularisation"].value is (decay == "auto")
    np.testing.assert_array_equal(
        usual.model_.infectivity, (on if decay == "auto" else off).model_.infectivity
    )
    plain = estimator(off.model_.decay, "constant").fit(thin)
    np.testing.assert_allclose(off.model_.infectivity, plain.model_.infectivity, atol=1e-3)


def test_a_given_penalty_is_kept_and_the_other_guards_still_apply(thin):
    chosen = MaximumLikelihood(2.0, "constant", l1=0, regularisation=True).fit(thin).result_.chosen
    assert "l1" not in chosen
    assert {"prior", "evidence"} <= chosen.keys()


def test_a_mistaken_setting_is_refused(thin):
    with pytest.raises(HawkesError, match="regularisation must be"):
        ADM4(regularisation=0.5).fit(thin)
