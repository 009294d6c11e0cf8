"""What the connections already found put into the correlograms of other pairs."""

import numpy as np
from numba import njit


@njit(cache=True, nogil=True, fastmath=True)
def _add_convolution(
    total: np.ndarray, effect: np.ndarray, lo: int, hi: int, excess: np.ndarray, span: np.ndarray
) -> None:
    """``total += effect[lo:hi] * excess[span]``, where all three have lag 0 in the middle."""
    middle = len(total) // 2
    for a in range(lo, hi):
        shift = a - middle
        for t in range(span[0], min(span[1], len(total) - shift)):
            total[t + shift] += effect[a] * excess[t]


@njit(cache=True, nogil=True, fastmath=True)
def predict(
    inputs: np.ndarray,
    first: np.ndarray,
    other: np.ndarray,
    spans: np.ndarray,
    excess: np.ndarray,
    own: np.ndarray,
    spikes: np.ndarray,
    relays: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """For one target: what each input repeats of its own spikes, and what all relay, by source.

    Feature f of unit m, for ``first[m] <= f < first[m + 1]``, is the `excess` of m's spikes in a
    span of lags after those of ``other[f]``. `inputs` are the target's own causal features, and
    `own` is each unit's excess around its own spikes. The effects h solve the Wiener-Hopf equation
    ``excess_kl = spikes_l h_kl + Σ_m h_km * excess_ml``, by Gauss-Seidel steps.
    """
    n_lags = excess.shape[1]
    relayed = np.zeros((len(spikes), n_lags))
    effects, echoes = np.zeros((len(inputs), n_lags)), np.zeros((len(inputs), n_lags))
    change, everywhere = np.zeros(n_lags), np.zeros(2, np.int64)
    everywhere[1] = n_lags
    for _ in range(6):
        for e in range(len(inputs)):
            f = inputs[e]
            m, lo, hi = other[f], spans[f, 0], spans[f, 1]
            damping = spikes[m]
            for t in range(1, min(hi - lo, n_lags // 2)):
                damping += abs(own[m, n_lags // 2 + t])
            for t in range(lo, hi):
                left = excess[f, t] - relayed[m, t] - echoes[e, t] - spikes[m] * effects[e, t]
                # No spike adds or removes more than one in a bin, so the steps cannot diverge.
                change[t] = min(max(effects[e, t] + left / damping, -1.0), 1.0) - effects[e, t]
                effects[e, t] += change[t]
            _add_convolution(echoes[e], change, lo, hi, own[m], everywhere)
            for g in range(first[m], first[m + 1] if relays[m] else 0):
                _add_convolution(relayed[other[g]], change, lo, hi, excess[g], spans[g])
    return echoes, relayed
