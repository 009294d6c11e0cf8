"""The collective modes of a network: eigenvalues and eigenvectors of W − 1."""

import numpy as np
import xarray as xr
from scipy.linalg import eig

from ..model.dims import over_dims
from ..model.errors import counted, warn
from ..model.metadata import Meaning, describe, kind_of
from .hawkes import stable_network
from .linearization import linearize
from .prediction import VARIABLES as PREDICTED
from .spiking import VARIABLES as SPIKING
from .spiking import collective_modes

VARIABLES = {
    **{name: SPIKING[name] for name in ("mode", "decay_rate", "frequency")},
    "other_mode": SPIKING["mode"],
    "eigenvalue": Meaning("eigenvalue of W - 1"),
    "right": Meaning("right eigenvector: the mode's pattern of activity"),
    "left": Meaning("left eigenvector: the weights that read the mode out"),
    "share": Meaning("the mode's share of the summed variance"),
    "mode_covariance": Meaning("covariance of the amplitudes of two modes"),
    "S": PREDICTED["S"],
}
#: With longer left eigenvectors than this, products of two of them lose all but a few digits.
_LONGEST_LEFT = 1e6


@over_dims
def modes(system: xr.Dataset) -> xr.Dataset:
    """Decompose a network's linearised dynamics into eigenmodes.

    With ``(W - 1) u = λ u`` and ``vᵀ (W - 1) = λ vᵀ``, the pattern ``u`` evolves as
    ``exp(λ t / tau)``. The covariances are the sum of ``u_α C^αβ u_βᵀ`` over pairs of modes, where
    ``C^αβ = v_αᵀ C v_β``.

    Parameters
    ----------
    system : Dataset
        A network (solved with the Gaussian closure), the result of `predict`, a connectivity
        from `infer` or `invert`, or a spiking network from `fit_network`. Further dims, such as
        `condition`, are carried through. Pairs that ``infer(by=)`` kept apart count as uncoupled.

    Returns
    -------
    Dataset
        Along ``mode``, from the slowest to the fastest, with conjugate pairs side by side:

        - ``eigenvalue`` (complex), ``decay_rate`` in 1/s and ``frequency`` in Hz;
        - ``right(unit, mode)`` and ``left(unit, mode)``, with ``|u| = 1`` and ``vᵀ u = 1``
          (no conjugation);
        - ``mode_covariance(mode, other_mode)``, which is ``C^αβ``;
        - ``share``, ``Re(vᵀ C u) / trace(C)``. The shares add up to 1. Modes are not orthogonal,
          so those that overlap strongly can have shares below 0.

        A spiking network gives the modes that show in its covariance functions, those of its
        hidden drive too, with one entry for a conjugate pair. ``eigenvalue`` is then in 1/s,
        ``share`` refers to the sum of squares of those functions, and ``participation(unit,
        mode)`` says who takes part. It has no ``left`` and no ``mode_covariance``.

    Warns
    -----
    DataWarning
        If a mode grows; if units without couplings are left out; if the bins behind a connectivity
        are too wide to resolve its time scales; or if the modes form no basis, as in a
        feed-forward network. ``left``, ``mode_covariance`` and ``share`` do not exist then.

    References
    ----------
    Dahmen, Bos and Helias (2016), Phys. Rev. X 6, 031024, "Mapping of fluctuations to
    Ornstein-Uhlenbeck processes".

    Examples
    --------
    >>> import binstat as bs
    >>> net = bs.network([[0, -1], [1, 0]], theta=[-0.5, 0.5], tau=0.01, noise=1.0)
    >>> bs.modes(net).eigenvalue.values.round(2)
    array([-1.+0.36j, -1.-0.36j])
    """
    if kind_of(system) == "spiking network":
        duration = system.attrs.get("duration", np.inf)
        return collective_modes(stable_network(system, "modes"), duration)
    linear = linearize(system, "modes")
    eigenvalue, right = _sorted_eigenvectors(linear.A)
    variables = {
        "eigenvalue": ("mode", eigenvalue),
        "decay_rate": ("mode", -eigenvalue.real / linear.tau),
        "frequency": ("mode", np.abs(eigenvalue.imag) / (2 * np.pi * linear.tau)),
        "right": (("unit", "mode"), right),
        "S": ("unit", linear.S),
        "tau": ((), linear.tau),
    }
    coords = {**linear.coords, "mode": np.arange(eigenvalue.size)}
    doubts = linear.doubts_about_time()
    if growing := int(np.sum(eigenvalue.real >= 0)):
        doubts.append(
            f"W is unstable: {counted(growing, 'mode')} would grow, with real parts up to "
            f"{eigenvalue[0].real:.3g}. The activity may be too short or not stationary."
        )
    left = _dual_basis(right)
    if left is None:
        doubts.append(
            "W has no basis of eigenvectors, as with feed-forward chains, so left, mode_covariance "
            "and share are left out. predict and response do not need them."
        )
    else:
        projected = left.T @ linear.C
        variance = np.einsum("ak,ka->a", projected, right).real
        variables["left"] = (("unit", "mode"), left)
        variables["mode_covariance"] = (("mode", "other_mode"), projected @ left)
        variables["share"] = ("mode", variance / (np.trace(linear.C) or 1.0))
        coords["other_mode"] = coords["mode"]
    if doubts:
        warn(" ".join(doubts))
    return describe(xr.Dataset(variables, coords), VARIABLES, input_scale=linear.input_scale)


def _sorted_eigenvectors(A: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues and right eigenvectors, in an order and with phases that LAPACK cannot change.

    Each vector is turned so that its real part is as long as can be, and the largest entry of that
    is positive.
    """
    eigenvalue, right = eig(A)
    order = np.lexsort((np.abs(eigenvalue.imag), -eigenvalue.real))
    eigenvalue, right = eigenvalue[order], right[:, order].astype(complex)
    right *= np.exp(-0.5j * np.angle(np.sum(right**2, axis=0)))
    largest = np.abs(right.real).argmax(axis=0)
    right *= np.sign(right.real[largest, np.arange(len(A))])
    return eigenvalue, right


def _dual_basis(right: np.ndarray) -> np.ndarray | None:
    """The left eigenvectors as columns, or None if the right ones are all but dependent."""
    try:
        left = np.linalg.inv(right).T
    except np.linalg.LinAlgError:
        return None
    return left if np.abs(left).max() < _LONGEST_LEFT else None
