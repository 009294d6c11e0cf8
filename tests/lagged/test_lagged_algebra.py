"""The fast linear algebra of the lagged test equals its equations, written out plainly."""

import numpy as np
import plain_lagged as plain
import pytest
from numpy.testing import assert_allclose

from binstat.inference.lagged import noise
from binstat.inference.lagged.background import model_for
from binstat.inference.lagged.evidence import Scan, batch_of, log_evidence, sizes
from binstat.inference.lagged.prior import first_prior
from binstat.inference.lagged.scale import scale_for
from binstat.inference.lagged.templates import BACKWARD, BUMP, FORWARD

SCALE = scale_for(0.001, 0.025)


@pytest.fixture(scope="module", params=[(0, 0), (-1, 3)], ids=["whole", "gap"])
def case(request):
    """Noise with a synapse and a bump in it, as the model sees it and as the plain code does."""
    model, rng = model_for(SCALE, request.param), np.random.default_rng(0)
    features = np.array([[40, model.templates.families[BUMP].start + 200]])
    x = rng.standard_normal((1, len(model.seen))) + [7, 4] @ model.templates.curves[features[0]]
    counts = np.full(x.shape, 400)
    batch = batch_of(model, x, counts, np.zeros((1, len(model.shrinkage))))
    return model, batch, features, plain.backgrounds(SCALE.times, model.seen)


@pytest.mark.parametrize("n_features", [0, 1, 2])
def test_the_evidence_is_a_gaussian_density(case, n_features):
    model, batch, features, backgrounds = case
    curves = model.curves[features[0, :n_features]].astype(float)
    expected = [
        plain.log_density(batch.x[0], plain.with_features(one, curves, batch.variance[0]))
        for one in backgrounds
    ]
    found = log_evidence(model, batch, features[:, :n_features])[0]
    # The fast code drops a background's smallest components, which count at the top variances.
    usual = np.tile(np.arange(13) < 9, len(backgrounds) // 13)
    assert_allclose(found[usual], np.array(expected)[usual], atol=0.05)
    assert found.argmax() == np.argmax(expected)


@pytest.mark.parametrize(("family", "n_features"), [(FORWARD, 0), (BACKWARD, 1), (BUMP, 1)])
def test_a_scan_sums_over_all_templates_of_a_family(case, family, n_features):
    model, batch, features, backgrounds = case
    earlier, members, background = features[:, :n_features], model.templates.families[family], 17
    odds = first_prior(model.templates).feature_odds(model.templates, has_gap=False)
    tested = model.templates.within(0.0006, 0.025)
    found = Scan(model, batch, earlier, np.array([background])).best(family, odds, tested)

    curves, variance = model.curves.astype(float), batch.variance[0]
    covariance = plain.with_features(backgrounds[background], curves[earlier[0]], variance)
    expected = plain.log_odds_of_one_more(
        batch.x[0], covariance, curves[members], odds[:, members], variance
    )
    assert found.log_odds[0] == pytest.approx(expected, abs=0.01)


def test_the_sizes_are_posterior_means(case):
    model, batch, features, backgrounds = case
    curves = model.curves[features[0]].astype(float)
    expected = plain.sizes(batch.x[0], backgrounds[17], curves, batch.variance[0])
    assert_allclose(sizes(model, batch, features, np.array([17]))[0], expected, rtol=1e-3)


@pytest.mark.parametrize("level", [0.05, 0.5, 3, 30, 3000])
def test_roots_of_poisson_counts_have_a_known_mean_and_at_most_unit_variance(level):
    counts = np.random.default_rng(0).poisson(level, (400, len(SCALE.times)))
    roots = noise.to_roots(counts, np.full(counts.shape, level, np.float32))
    error = 4 * roots.std() / np.sqrt(roots.size)
    assert roots.mean(dtype=float) == pytest.approx(noise.mean_root(np.array(level)), abs=error)
    assert noise.expected_counts(noise.mean_root(np.array(level))) == pytest.approx(level)
    assert roots.var() < 1.15
    assert level < 3 or roots.var() > 0.95
