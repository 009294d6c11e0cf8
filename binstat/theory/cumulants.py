"""Cumulants of the summed input h = J n, from the means m and covariances C of binary units.

Third and fourth cumulants of the units are kept where at most two indices differ, since n² = n
fixes those. With v = m (1 − m) and i ≠ r::

    <<iir>>  = c_ir (1 − 2 m_i)                        <<iii>>  = v_i (1 − 2 m_i)
    <<iiir>> = c_ir (1 − 6 v_i)                        <<iiii>> = v_i (1 − 6 v_i)
    <<iirr>> = c_ir (1 − 2 m_i) (1 − 2 m_r) − 2 c_ir²
"""

from functools import cached_property

import numpy as np


def row_dot(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """The diagonal of A Bᵀ."""
    return np.vecdot(A, B)


class InputCumulants:
    """The cumulants of each unit's input from the network, without private noise.

    ``J`` has one row for each target. ``J2`` is its element-wise square, and ``C`` has m (1 − m)
    on its diagonal. Matrix products are made when first needed, and shared between the cumulants.
    """

    def __init__(self, J: np.ndarray, J2: np.ndarray, m: np.ndarray, C: np.ndarray) -> None:
        self.J, self.J2, self.m, self.C = J, J2, m, C
        self.v = m * (1 - m)
        self.skew = 1 - 2 * m

    @cached_property
    def delta_kappa1(self) -> np.ndarray:
        """Δκ₁[k, l] = Σᵢ J_ki c_il."""
        return self.J @ self.C

    @cached_property
    def _squares(self) -> np.ndarray:
        """Σᵢ J_ki² <<iil>>."""
        return (self.J2 * self.skew) @ self.C

    @cached_property
    def _J3(self) -> np.ndarray:
        return self.J2 * self.J

    def kappa1(self) -> np.ndarray:
        """μ = J m."""
        return self.J @ self.m

    def kappa2(self) -> np.ndarray:
        """σ² = diag(J C Jᵀ), cross-covariances included."""
        return row_dot(self.delta_kappa1, self.J)

    def kappa3(self) -> np.ndarray:
        """κ₃[k] = Σ J_ki J_kj J_kr <<ijr>>."""
        return 3 * row_dot(self._squares, self.J) - 2 * (self._J3 @ (self.v * self.skew))

    def delta_kappa2(self) -> np.ndarray:
        """Δκ₂[k, l] = Σ J_ki J_kj <<ijl>>."""
        others = self.delta_kappa1 - self.J * self.v
        return self._squares + self.J * others * (2 * self.skew)

    def delta_kappa3(self) -> np.ndarray:
        """Δκ₃[k, l] = Σ J_ki J_kj J_kr <<ijrl>>.

        The sums over <<iill>> and <<illl>> leave out i = l. The paper's matrix form does not, and
        so counts the term <<llll>> eight times.
        """
        J, J2, C, v, skew = self.J, self.J2, self.C, self.v, self.skew
        kurtosis = 1 - 6 * v
        iill = self._squares * skew - 2 * (J2 @ (C * C)) - J2 * (v * kurtosis)
        illl = (self.delta_kappa1 - J * v) * kurtosis
        iiil_and_llll = (self._J3 * kurtosis) @ C
        return 3 * (J * iill + J2 * illl) + iiil_and_llll
