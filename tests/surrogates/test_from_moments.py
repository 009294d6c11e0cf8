"""Typed-in targets, and the refusal of impossible ones."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from surrogate_cases import correlated

import binstat as bs

UNITS = ["a", "b", "c", "d"]


def target(m=(0.5, 0.5, 0.5, 0.5), **covariances):
    """m and C; a keyword such as ab=0.1 sets the covariance of that pair."""
    m = np.array(m)
    C = np.diag(m * (1 - m))
    for (k, l), value in covariances.items():
        C[UNITS.index(k), UNITS.index(l)] = C[UNITS.index(l), UNITS.index(k)] = value
    return m, C


@pytest.mark.parametrize(
    ("numbers", "message"),
    [
        (target([0.5, 1.2, 0.5, -0.1]), "between 0 and 1.*units b, d"),
        (target([0.5, 0.5, 0.1, 0.5], bc=0.06), r"bounds for binary.*units \(b, c\)\."),
        (target([0.1, 0.5, 0.5, 0.1], ad=-0.02), r"bounds for binary.*units \(a, d\)\."),
        (target([0.9, 0.5, 0.5, 0.9], ad=-0.02), r"bounds for binary.*units \(a, d\)\."),
        (target([0.0, 0.5, 0.5, 0.5], ab=0.01), r"bounds for binary.*units \(a, b\)\."),
        (target(ab=-0.2, ad=-0.2, bd=-0.2), r"semi-definite.*units [abd], [abd], [abd]\."),
        (([0.5] * 4, np.diag([0.25, 1, 0.25, 0.25])), r"diagonal.*units b\."),
        (([0.5] * 4, np.eye(4) / 4 + np.eye(4, k=3) / 10), r"not symmetric.*\(a, d\)"),
        (target(ab=np.nan), "finite"),
    ],
)
def test_impossible_targets_name_the_units(numbers, message):
    with pytest.raises(ValueError, match=message):
        bs.from_moments(*numbers, units=UNITS)


def test_surrogate_checks_edited_moments():
    wanted = bs.from_moments(*target(), units=UNITS)
    wanted.C.values[[0, 2], [2, 0]] = 0.3
    with pytest.raises(ValueError, match=r"bounds for binary.*\(a, c\)"):
        bs.surrogate(wanted)


@given(arrays(bool, st.tuples(st.integers(1, 6), st.integers(2, 12))), st.booleans())
def test_the_moments_of_any_raster_are_possible(states, single_precision):
    dtype = np.float32 if single_precision else np.float64
    m, C = states.mean(axis=1).astype(dtype), np.atleast_2d(np.cov(states, ddof=0)).astype(dtype)
    wanted = bs.from_moments(m, C)
    np.testing.assert_allclose(wanted.m, m, atol=1e-6)
    np.testing.assert_allclose(wanted.C, C, atol=1e-6)


def test_labels_decide_the_order():
    m, C = target([0.1, 0.2, 0.3, 0.4], ab=0.01)
    expected = bs.from_moments(m, C, -C, units=UNITS)
    frame = pd.DataFrame(C, UNITS, UNITS)
    found = bs.from_moments(pd.Series(m, UNITS)[::-1], frame, -frame.iloc[::-1, ::-1])
    xr.testing.assert_identical(found, expected)
    xr.testing.assert_identical(bs.from_moments(found.m, found.C.T, found.slope.T), expected)


def test_sizes_must_agree():
    with pytest.raises(ValueError, match=r"\bm\b"):
        bs.from_moments([0.5] * 3, np.eye(2) / 4)
    with pytest.raises(ValueError, match="slope"):
        bs.from_moments([0.5] * 2, np.eye(2) / 4, np.eye(3))


def test_round_trip(tmp_path):
    wanted = correlated([0.1, 0.2], 0.1, units=["x", "y"], tau=0.02, dt=0.005)
    bs.save(wanted, tmp_path / "moments.nc")
    xr.testing.assert_identical(bs.read(tmp_path / "moments.nc"), wanted)
