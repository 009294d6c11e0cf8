"""Whether a solution of the equations describes a state that the network can be in."""

from typing import NoReturn

import numpy as np

from ..model.errors import counted, listing

#: A unit with less variance than this is below the accuracy of the solution, and counts as frozen.
FROZEN = 1e-12
_IMPOSSIBLE = 1e-6


def is_positive_definite(matrix: np.ndarray) -> bool:
    """For a symmetric matrix."""
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True


def slowest_eigenvalue(W: np.ndarray) -> complex:
    """The eigenvalue of W − 1 with the largest real part."""
    eigenvalues = np.linalg.eigvals(W) - 1
    return complex(eigenvalues[np.argmax(eigenvalues.real)])


def refuse_unstable(eigenvalue: complex) -> NoReturn:
    """Explain why nothing is predicted about a state with this eigenvalue of W − 1."""
    if eigenvalue.imag:
        shown = f"{eigenvalue.real:.3g} ± {abs(eigenvalue.imag):.3g}i"
        fate = "the network oscillates"
    else:
        shown, fate = f"{eigenvalue.real:.3g}", "the network leaves it; initial= may find another"
    raise ValueError(
        f"The stationary state is unstable: W − 1 has the eigenvalue {shown}, so {fate}. The "
        "theory describes fluctuations about a stable state. Add noise, weaken the couplings "
        "against it, or use simulate."
    )


def doubts_about(
    m: np.ndarray, C: np.ndarray, F: np.ndarray, positive_definite: bool, labels: np.ndarray
) -> list[str]:
    """Sentences on frozen units and on moments that binary units cannot have."""
    doubts = []
    overshoot = (F < -FROZEN) | (F > 1 + FROZEN)
    if (frozen := (m * (1 - m) == 0) & ~overshoot).any():
        doubts.append(
            f"The units {listing(labels[frozen])} never change state, since their input has no "
            "variance or stays far from threshold: their m is 0 or 1 and their covariances are 0. "
            "Give them noise or move their thresholds."
        )
    if overshoot.any():
        doubts.append(
            f"The third-order series leaves [0, 1] for the units {listing(labels[overshoot])}, "
            "whose threshold lies far in a tail of their input. They are reported as frozen; "
            "closure='gaussian' or simulate gives their activity."
        )
    both = C + np.outer(m, m)
    outside = (both < -_IMPOSSIBLE) | (both > (m + _IMPOSSIBLE))
    outside |= both < np.add.outer(m, m - 1 - _IMPOSSIBLE)
    pairs = np.argwhere(np.triu(outside | outside.T, 1)) if outside.any() else np.empty((0, 2), int)
    remedy = "single couplings are too strong for the closure there. Check with simulate."
    if len(pairs):
        names = listing((f"({labels[k]}, {labels[l]})" for k, l in pairs), most=5)
        doubts.append(
            f"No binary units can have the covariance predicted for "
            f"{counted(len(pairs), 'pair')}, {names}: {remedy}"
        )
    elif not positive_definite:
        doubts.append(f"The predicted C is not positive definite: {remedy}")
    return doubts
