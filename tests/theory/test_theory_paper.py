"""predict against reference values for the paper's network, and the equations as printed."""

import numpy as np
import pytest
from scipy.special import erfc, eval_hermite

import binstat as bs

# From an independent implementation: mean m, sd of m, mean C (EE), mean C (EI), sd of C, r of m
# and r of C. Its table gives two entries with a digit less, rounded a second time: 0.004425 as
# 0.00443 and 0.9935 as 0.994. The test of the printed equations holds those two solutions.
REFERENCE = {
    "gaussian": ["0.26778", "0.0143", "0.004425", "0.00205", "0.00920", "0.982", "0.995"],
    "third_order": ["0.26715", "0.0157", "0.00507", "0.00252", "0.00833", "0.9935", "0.993"],
    "lyapunov": ["0.27730", "0.0000", None, None, "0.00812", None, "0.990"],
}


@pytest.mark.parametrize("closure", REFERENCE)
def test_reference_table(paper_reference, paper_prediction, closure):
    simulated, theory = paper_reference[1], paper_prediction(closure)
    m, C = theory.m.values, theory.C.values
    off = ~np.eye(625, dtype=bool)
    measured = [
        m.mean(),
        m.std(),
        C[:500, :500][off[:500, :500]].mean(),
        C[:500, 500:].mean(),
        C[off].std(),
        np.corrcoef(m, simulated["m"])[0, 1] if closure != "lyapunov" else None,
        np.corrcoef(C[off], simulated["C"][off])[0, 1],
    ]
    for value, printed in zip(measured, REFERENCE[closure], strict=True):
        if printed is not None:
            assert f"{value:.{len(printed) - 2}f}" == printed
    assert theory.residual <= 1e-12
    assert theory.iterations <= 20


def printed_cumulants(J, m, C):
    """κ₃, Δκ₂ and Δκ₃ as the paper has them, but for the two diagonals that must be zero."""
    v, skew, mm = np.diag(C), 1 - 2 * m, np.outer(m, m)
    iii = m - 3 * m**2 + 2 * m**3
    iirr = C * (1 - 2 * C) - np.outer(v, v) - 2 * C * (np.outer(skew, m) + np.outer(m, skew))
    iirr += mm * (1 - mm) - np.outer(v, m**2) - np.outer(m**2, v) - 4 * C * mm
    iiir = (1 - 3 * v - 3 * m + 3 * m**2)[:, None] * C
    iiir += (1 - m**2)[:, None] * mm - np.outer(v + m * v, m)
    iiii = m * (1 - m**3) - 4 * v * m + 2 * v * m**2 - 3 * v**2
    np.fill_diagonal(iirr, 0)
    np.fill_diagonal(iiir, 0)
    J2, J3 = J * J, J * J * J
    return (
        3 * np.diag(J2 * skew @ C @ J.T) - 2 * J3 @ iii,
        J2 * skew @ C + 2 * J * skew * (J @ C) - 2 * J2 * iii,
        3 * J * (J2 @ iirr) + 3 * J2 * (J @ iiir.T) + J3 @ (iiir + np.diag(iiii)),
    )


def assert_solves_the_printed_equations(network, theory):
    J, m, C = network.J.values, theory.m.values, theory.C.values
    mu, sigma = J @ m, np.sqrt(np.diag(J @ C @ J.T) + network.noise.values**2)
    x = (network.theta.values - mu) / (np.sqrt(2) * sigma)
    L = [erfc(x) / 2] + [
        eval_hermite(n - 1, x) * np.exp(-(x**2)) / np.sqrt(np.pi) / (np.sqrt(2) * sigma) ** n
        for n in range(1, 7)
    ]
    skewed = theory.closure == "third_order"
    kappa3, delta2, delta3 = printed_cumulants(J, m, C) if skewed else (0, 0, 0)
    F, S, G2, G3 = (L[q] + kappa3 / 6 * L[q + 3] for q in range(4))
    Q = S[:, None] * (J @ C) + G2[:, None] / 2 * delta2 + G3[:, None] / 6 * delta3
    right_side = (Q + Q.T) / 2
    np.fill_diagonal(right_side, F * (1 - F))
    expected = {"m": F, "C": right_side, "mu": mu, "sigma": sigma, "S": S, "W": S[:, None] * J}
    if skewed:
        expected |= {"kappa3": kappa3, "delta_kappa2": delta2, "delta_kappa3": delta3}
    for name, value in expected.items():
        np.testing.assert_allclose(theory[name], value, rtol=1e-10, atol=1e-11, err_msg=name)
    np.testing.assert_allclose(theory.slope * theory.tau, Q - C, atol=1e-11)


@pytest.mark.parametrize("closure", ["gaussian", "third_order"])
def test_the_printed_equations_hold_for_the_papers_network(
    paper_reference, paper_prediction, closure
):
    assert_solves_the_printed_equations(paper_reference[0], paper_prediction(closure))


@pytest.mark.parametrize("closure", ["gaussian", "third_order"])
def test_the_printed_equations_hold_with_noise_and_self_couplings(mixed_network, closure):
    network = mixed_network(strength=2.0, noise=0.7)
    network["J"] = network.J + 0.3 * np.eye(12)
    assert_solves_the_printed_equations(network, bs.predict(network, closure))
