import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import norm

import binstat as bs
from binstat.results.fdr import call_signs

PAIR = ("target", "source")


def connectivity(score, units=None):
    """A result with these scores, called at 5%."""
    score = np.array(score, float)
    p_value = 2 * norm.sf(np.abs(score))
    matrices = dict.fromkeys(["C", "Q", "W", "J_over_sigma"], score / 10)
    matrices |= {"score": score, "p_value": p_value, "sign": call_signs(score, p_value, 0.05)}
    return xr.Dataset(
        {name: (PAIR, values) for name, values in matrices.items()},
        dict.fromkeys(("unit", *PAIR), units or list(range(len(score)))),
    )


SMALL = connectivity([[99, 0.1, -6], [4, 99, 2], [np.nan, 0.3, 99]], ["a", "b", "c"])
TRUTH = np.array([[0, 0, 1], [1, 0, -1], [0, 0, 0]])


@given(seed=st.integers(0, 999), fdr=st.floats(0.001, 0.5))
def test_calls_follow_benjamini_and_hochberg(seed, fdr):
    score = np.random.default_rng(seed).normal(0, 2, (6, 6))
    score[2] = np.nan
    p = 2 * norm.sf(np.abs(score))
    tested = np.isfinite(p) & ~np.eye(6, dtype=bool)
    ranked = np.sort(p[tested])
    cutoff = max(ranked[ranked <= fdr * np.arange(1, 26) / 25], default=-1)
    assert (call_signs(score, p, fdr) == np.where(tested & (p <= cutoff), np.sign(score), 0)).all()


def test_the_table_lists_calls_strongest_first():
    table = bs.edges(SMALL)
    assert list(table)[:6] == ["source", "target", "sign", "weight", "delay", "p_value"]
    assert table.values[:, :4].tolist() == [["c", "a", -1, -0.6], ["a", "b", 1, 0.4]]
    assert table.delay.isna().all()
    assert_allclose(table.q_value, table.p_value * [5, 2.5])


def test_other_levels_selections_and_all_pairs():
    assert len(bs.edges(SMALL, fdr=0.1)) == 3
    assert list(bs.edges(SMALL, fdr=1e-12)) == list(bs.edges(SMALL))
    assert bs.edges(SMALL, all_pairs=True).sign.tolist() == [-1, 1, 0, 0, 0, 0]
    assert bs.edges(SMALL.sel(source="a")).target.tolist() == ["b"]
    pd.testing.assert_frame_equal(bs.edges(SMALL.transpose().chunk(1)), bs.edges(SMALL))


def test_the_weight_is_the_efficacy_if_there_is_one():
    table = bs.edges(SMALL.assign(efficacy=SMALL.W / 2, delay=abs(SMALL.W) / 100))
    assert_allclose(table[["weight", "delay", "W"]], [[-0.3, 0.006, -0.6], [0.2, 0.004, 0.4]])


def test_results_that_have_no_table():
    with pytest.raises(ValueError, match="call infer"):
        bs.edges(SMALL.drop_vars("score"))


def test_a_further_dim_becomes_a_column():
    assert bs.edges(SMALL.expand_dims(window=2)).window.tolist() == [0, 0, 1, 1]


@given(seed=st.integers(0, 999), decimals=st.integers(0, 3))
def test_measures_agree_with_scikit_learn(seed, decimals):
    from sklearn import metrics

    rng = np.random.default_rng(seed)
    truth = rng.choice([-1, 0, 0, 1], (8, 8))
    result = connectivity(rng.normal(2 * truth, 1.5).round(decimals))
    off = ~np.eye(8, dtype=bool)
    connected, sign = truth[off] != 0, result.sign.values[off]
    strength = np.abs(result.score.values[off])
    expected = {
        "auc": metrics.roc_auc_score(connected, strength),
        "average_precision": metrics.average_precision_score(connected, strength),
        "mcc": metrics.matthews_corrcoef(connected, sign != 0),
        "recall": metrics.recall_score(connected, sign != 0),
        "false_discovery_rate": 1 - metrics.precision_score(connected, sign != 0, zero_division=1),
        "sign_errors": np.sum(sign * truth[off] < 0),
    }
    quality = bs.evaluate(result, truth)
    assert {name: float(quality[name]) for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize(
    "truth",
    [
        TRUTH,
        scipy.sparse.csr_array(TRUTH),
        pd.DataFrame(TRUTH[::-1, ::-1], list("cba"), list("cba")),
        bs.network(np.pad(TRUTH, (1, 0), constant_values=1), 0, tau=0.01, units=list("zabc")),
        pd.DataFrame({"source": list("cacz"), "target": list("abba"), "weight": [1, 1, -1, 1]}),
    ],
)
def test_every_form_of_the_truth(truth):
    with pytest.warns(bs.DataWarning, match="NaN for 1 pair"):
        quality = bs.evaluate(SMALL, truth)
    counts = ("n_pairs", "n_connections", "n_calls", "sign_errors", "auc")
    assert [float(quality[name]) for name in counts] == [6, 3, 2, 1, 1]


def test_results_without_calls_stacks_and_unknown_pairs():
    result = SMALL.drop_vars(["score", "p_value", "sign"])
    truth = np.where(result.W.isnull(), np.nan, TRUTH)
    quality = bs.evaluate(xr.concat([result, -result], "window"), truth)
    assert quality.sign_errors.values.tolist() == [2, 1]
    assert (quality.by, int(quality.n_pairs[0]), "mcc" in quality) == ("J_over_sigma", 5, False)


@pytest.mark.parametrize(
    ("truth", "options", "message"),
    [
        (np.zeros((2, 2)), {}, "shape"),
        (pd.DataFrame(TRUTH), {}, "lacks the units a, b, c"),
        (pd.DataFrame({"source": [0], "target": [1], "sign": [1]}), {}, "same labels"),
        (pd.DataFrame({"source": ["a"], "target": ["b"]}), {}, "`weight` or `sign`"),
        (TRUTH, {"by": "p_value"}, "by='score'"),
        (TRUTH, {"by": "tau"}, "not a matrix"),
    ],
)
def test_bad_truths(truth, options, message):
    with pytest.raises(ValueError, match=message):
        bs.evaluate(SMALL, truth, **options)
