"""The fast linear algebra of the lagged test equals its equations, written out plainly."""

import numpy as np
import plain_lagged as plain
import pytest
from numpy.testing import assert_allclose

from binstat.correlograms import noise
from binstat.correlograms.baseline import VARIANCES
from binstat.correlograms.drive import fit_drive, shared_trough
from binstat.correlograms.pair_counts import Lags
from binstat.inference.lagged.evidence import Family, Search
from binstat.inference.lagged.prior import first_prior
from binstat.inference.lagged.templates import model_for

LAGS = Lags(0.001, 50)


@pytest.fixture(scope="module", params=[(0, 0), (-1, 3)], ids=["whole", "gap"])
def case(request):
    """Noise with a synapse and a bump in it, as the model sees it and as the plain code does."""
    model, rng = model_for(LAGS, request.param), np.random.default_rng(0)
    features, seen = np.array([8, model.templates.n + 2]), model.baselines.seen
    x = rng.standard_normal((1, LAGS.size)) + [7, 4] @ model.templates.curves[features]
    x = model.baselines.centred(x.astype(np.float32))
    curves = model.curves[:, seen].astype(float)
    return model, x, features, curves, plain.baselines(LAGS.times, seen)


def test_the_evidence_is_a_gaussian_density(case):
    model, x, (synapse, bump), curves, baselines = case
    search = Search(model, x, np.zeros((1, len(baselines))))
    beside = search.beside(slice(None), np.array([bump]))
    found = search.without, beside.without, beside.without + beside.factors(np.array([synapse]))
    x = x[0, model.baselines.seen].astype(float)
    # The fast code drops a baseline's smallest components, which count at the top variances.
    for i in np.flatnonzero(np.tile(VARIANCES < 100, 4)):
        with_bump = plain.with_feature(x, baselines[i], curves[bump])
        covariances = baselines[i], with_bump, plain.with_feature(x, with_bump, curves[synapse])
        expected = [plain.log_density(x, one) for one in covariances]
        assert_allclose([one[0, i] for one in found], expected, atol=0.05)


@pytest.mark.parametrize(("family", "has_companion"), [("synapses", False), ("rivals", True)])
def test_a_scan_sums_over_all_templates_of_a_family(case, family, has_companion):
    model, x, (synapse, _), curves, baselines = case
    tested = model.templates.within((0.0006, 0.025))
    family = getattr(first_prior(model.templates).families(model.templates, False, tested), family)
    # A template that lies within the gap has no sign that fits.
    shown = np.linalg.norm(curves[family.members], axis=1) > 0.01
    family = Family(*(np.ascontiguousarray(field[..., shown]) for field in family))
    given = np.array([synapse]) if has_companion else None
    found = Search(model, x, np.zeros((1, len(baselines))), given).scan(family, np.array([12]))

    x = x[0, model.baselines.seen].astype(float)
    covariance = baselines[12]
    if has_companion:
        covariance = plain.with_feature(x, covariance, curves[synapse])
    expected = plain.log_odds_of_one_more(x, covariance, curves[family.members], family.log_odds)
    assert found.log_odds[0] == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("level", [0.05, 0.5, 3, 30, 3000])
def test_roots_of_poisson_counts_have_at_most_unit_variance(level):
    counts = np.random.default_rng(0).poisson(level, (400, LAGS.size)).astype(np.uint32)
    variance = noise.to_roots(counts, LAGS).var()
    assert variance < 1.15
    assert level < 3 or variance > 0.9


def driven_counts(rng, added):
    """Counts (target, source, lag) of 100 a bin and what is `added`, each pair's drawn once."""
    counts = rng.poisson(100 + added).astype(np.float32)
    lower = np.tri(len(counts), dtype=bool)[..., None]
    return np.where(lower, counts, counts.transpose(1, 0, 2)[..., ::-1])


def fitted_drive(counts):
    n = len(counts)
    drive = fit_drive(counts, np.full(n, 10_000), np.zeros((n, LAGS.size), np.float32))
    k, l = np.tril_indices(n, -1)
    return drive.between(k, l, LAGS.size) if len(drive.frequencies) else np.zeros((len(k), 1))


def test_the_drive_is_found_with_each_units_gain_and_latency():
    rng = np.random.default_rng(0)
    gain, latency = rng.uniform(4, 9, 24), rng.uniform(0, 12, 24)
    apart = (latency[:, None] - latency)[..., None]
    added = np.outer(gain, gain)[..., None] * noise.bell((LAGS.times - apart) / 3)
    error = fitted_drive(driven_counts(rng, added)) - added[np.tril_indices(24, -1)]
    assert error.std() < 10 / 3  # far less than a pair's own noise


def test_a_cell_with_many_inputs_is_no_drive():
    added = np.zeros((24, 24, LAGS.size))
    added[-1] = 150 * noise.bell(LAGS.times - 2)
    assert not fitted_drive(driven_counts(np.random.default_rng(0), added)).any()


@pytest.mark.parametrize(("share", "is_shared"), [(0.2, False), (0.9, True)])
def test_a_trough_is_shared_only_if_most_pairs_have_it(share, is_shared):
    rng, trough = np.random.default_rng(0), -0.15 * noise.bell((np.abs(LAGS.times) - 15) / 6)
    has_it = rng.random((400, 1)) < share
    found = shared_trough(rng.poisson(100 * (1 + has_it * trough)).astype(float), LAGS)
    depth = 0 if found is None else -found.min()
    assert (0.12 < depth < 0.18) if is_shared else depth < 0.03
