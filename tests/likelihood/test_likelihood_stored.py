"""A saved result of the likelihood opens for ever. Never write the file again."""

from pathlib import Path

import numpy as np

import binstat as bs

#: From 100 s of a ring, in which a excites b, b excites c, and c inhibits a.
STORED = Path(__file__).with_name("stored_likelihood.nc")


def test_a_stored_result_opens_and_lists_its_connections():
    result = bs.read(STORED)
    edges = bs.edges(result)
    found = set(zip(edges.source, edges.target, edges.sign, strict=True))
    assert found == {("a", "b", 1), ("b", "c", 1), ("c", "a", -1)}
    assert result.hidden_sources == 0
    assert result.null_width == 1
    for name in ("J_over_sigma", "J_over_sigma_se", "shared_drive"):
        np.testing.assert_array_equal(np.isnan(result[name]), np.eye(3))
