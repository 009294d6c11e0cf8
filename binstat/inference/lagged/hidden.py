"""Paths through cells that were not recorded.

They cannot be subtracted. But they are like the paths through recorded cells, only more of them, so
those tell how many of the features of each height and delay are no synapses. This is a local false
discovery rate, with a null from the recording itself (Efron 2004, J Am Stat Assoc 99:96).
"""

import numpy as np
from scipy.ndimage import gaussian_filter, gaussian_filter1d, map_coordinates
from scipy.special import ndtr

from ...correlograms.noise import Floats
from ...correlograms.tiles import Correlograms
from . import constants as c
from .fitting import Context, Fits, best_template
from .paths import Wiring

#: Features are counted on a grid with so many points for each standard deviation in ALIKE.
_POINTS = 3
#: A filter of that width, times this, counts what lies within about one standard deviation.
_COUNTING = _POINTS * np.sqrt(2 * np.pi)
_LOWEST, _HIGHEST = 1e-3, 1e3


def chance_of_path(
    pairs: Correlograms, fits: Fits, probability: Floats, wiring: Wiring, context: Context
) -> Floats:
    """For fits (pair, direction) that look like synapses, the chance that a hidden path made them.

    Before its shape is looked at, that is the density of the hidden paths over that of all
    features, at its height and delay. A path is then told from a synapse by its slow rise.
    """
    templates, paths = context.templates, wiring.paths
    # A path that straddles lag 0 is seen as a bump.
    visible = ndtr(paths["z"] - c.PATH_Z[1]) * (np.abs(paths["delay"]) > paths["width"] / 6)
    most = c.HIDDEN_PATHS * (1 - 2 / max(visible.sum(), 2))
    if not most:
        return np.zeros(fits.shape)

    longest = context.lags.times[-1] - c.DELAYS[1]
    heights = np.concatenate([_heights(pairs, fits, rows, context) for rows in pairs.slices()])
    at = _place(heights.ravel(), templates.peak[best_template(fits)].ravel())
    seen = _counted(at, probability.ravel(), longest)
    recorded = _counted(_place(paths["height"], paths["delay"]), visible, longest)

    # There cannot be more hidden paths at any delay than features were seen there.
    first, last = _place(np.ones(2), np.array([2, longest - 2]))[2].astype(int)
    room, needed = (
        _COUNTING * gaussian_filter1d(numbers.sum(axis=(0, 1)), _POINTS)[first:last]
        for numbers in (seen, recorded)
    )
    multiple = min(most, ((room + 1) / (needed + 1e-9)).min())
    features, like_paths = (
        _COUNTING**2 * map_coordinates(gaussian_filter(numbers, (0, _POINTS, _POINTS)), at, order=1)
        for numbers in (seen, recorded)
    )
    share = np.minimum(multiple * like_paths / (features + 0.5), c.HIDDEN_SHARE).reshape(fits.shape)

    usually_slow = context.prior.shares @ ~templates.is_abrupt
    as_path = share * fits["slow"] / usually_slow[fits["odds"].argmax(axis=2)]
    return as_path / (as_path + 1 - share)


def _heights(pairs: Correlograms, fits: Fits, rows: slice, context: Context) -> Floats:
    """The height (pair, direction) of each best template, over the pair's mean count."""
    pairs, template, templates = pairs.rows(rows), best_template(fits[rows]), context.templates
    excess = pairs.counts - context.known(pairs)
    excess -= np.median(excess, axis=1, keepdims=True)
    sizes = (np.stack([excess, excess[:, ::-1]], axis=1) * templates.curves[template]).sum(axis=2)
    return sizes * templates.height[template] / (pairs.counts.mean(axis=1, keepdims=True) + 0.05)


def _place(height: Floats, delay: Floats) -> Floats:
    """The position (3, feature) on the grid of sign, log height and log delay."""
    log_height = np.log(np.clip(np.abs(height), _LOWEST, _HIGHEST) / _LOWEST)
    log_delay = np.log(np.abs(delay) / 3 + 1)
    return np.array(
        [height < 0, log_height * _POINTS / c.ALIKE[0], log_delay * _POINTS / c.ALIKE[1]]
    )


def _counted(at: Floats, weights: Floats, longest: float) -> Floats:
    """The summed weights at each point of the grid. Chains reach further than synapses."""
    corner = _place(np.array([-_HIGHEST]), np.array([4 * longest]))[:, 0]
    numbers = np.zeros(np.ceil(corner).astype(int) + 1)
    np.add.at(numbers, tuple(np.rint(np.minimum(at.T, corner).T).astype(int)), weights)
    return numbers
