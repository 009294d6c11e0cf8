import numpy as np
import pytest
from sampling_error import FALSE_ALARM
from scipy import stats

import binstat as bs

SMALL = {"n_excitatory": 40, "n_inhibitory": 10}


def test_the_defaults_give_the_papers_network():
    net = bs.random_network(seed=1)
    J = net.J.values
    assert (np.count_nonzero(J[:, :500] == 1, axis=1) == 100).all()
    assert (np.count_nonzero(J[:, 500:] == -6, axis=1) == 25).all()
    assert np.count_nonzero(J) == 625 * 125
    assert not J.diagonal().any()
    assert (net.theta == -5.5).all()
    assert not net.noise.any()
    assert net.tau == 0.01
    assert (net.population == "inhibitory").sum() == 125
    assert stats.chisquare(np.count_nonzero(J[:, :500], axis=0)).pvalue > FALSE_ALARM


def test_erdos_renyi_degrees_are_binomial():
    J = bs.random_network(rule="erdos_renyi", density=0.1, seed=1).J.values
    assert not J.diagonal().any()
    for axis in (0, 1):
        z = (np.count_nonzero(J, axis=axis) - 62.4) / np.sqrt(624 * 0.1 * 0.9)
        assert abs(z.mean()) < 4 / np.sqrt(625)
        assert abs(z.var() - 1) < 4 * np.sqrt(2 / 625)


@pytest.mark.parametrize("rule", ["fixed_indegree", "erdos_renyi"])
def test_the_seed_alone_sets_the_draw(rule):
    dense = bs.random_network(**SMALL, rule=rule)
    sparse = bs.random_network(**SMALL, rule=rule, sparse=True, seed=dense.attrs["seed"])
    np.testing.assert_array_equal(sparse.J.data.todense(), dense.J)
    assert (bs.random_network(**SMALL, rule=rule).J != dense.J).any()


def test_one_fully_connected_population():
    net = bs.random_network(n_excitatory=0, n_inhibitory=4, density=1, inhibitory_weight=-2)
    np.testing.assert_array_equal(net.J, 2 * np.eye(4) - 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"density": 1.5}, "probability"),
        ({"density": 0.001}, "rounds to 0"),
        ({"inhibitory_weight": 6}, "negative"),
        ({"excitatory_weight": np.nan}, "finite"),
        ({"n_excitatory": -1}, "at least 0"),
        ({"n_excitatory": 0, "n_inhibitory": 0}, "at least 1"),
        ({"n_excitatory": 10**7}, "GB of memory"),
        ({"rule": "ring"}, "unknown"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        bs.random_network(**options)
