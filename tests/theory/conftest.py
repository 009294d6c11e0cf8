from functools import cache, partial

import numpy as np
import pytest

import binstat as bs


@pytest.fixture(scope="session")
def paper_reference(shared_data):
    """The paper's network and the moments of an independent simulation of 40,000 s."""
    with np.load(shared_data / "binary" / "paper_network.npz") as file:
        data = dict(file)
    return bs.network(data["J"], data["theta"], tau=float(data["tau"])), data


@pytest.fixture(scope="session")
def paper_prediction(paper_reference):
    """Gives the prediction of a closure for that network, solving each only once."""
    return cache(partial(bs.predict, paper_reference[0]))


@pytest.fixture
def chain():
    return bs.network(np.eye(4, k=-1), 0.5, tau=0.01, noise=1.0)


@pytest.fixture(scope="session")
def mixed_network():
    """Makes a small network with unequal weights of both signs, and noise."""

    def make(size=12, seed=0, noise=1.0, strength=1.0, **options):
        rng = np.random.default_rng(seed)
        J = rng.normal(0, strength / np.sqrt(size), (size, size))
        np.fill_diagonal(J, 0)
        theta = 0.4 * J.sum(axis=1) + rng.uniform(0, 0.6, size)
        return bs.network(J, theta, tau=0.01, noise=noise, **options)

    return make
