"""Every constant of the lagged test. docs/lagged.md gives the equations that they belong to.

Times are milliseconds here. For bins wider than 2 ms they all stretch with the bins.
"""

from typing import NamedTuple

# --- The correlogram

#: The widest bin that is chosen freely, for delays up to `DELAYS_AT_FINEST_STEP`.
STEP, DELAYS_AT_FINEST_STEP = 0.5, 50.0
#: Delays in this range are always fitted, whatever part of it is tested.
MIN_DELAY, MAX_DELAY = 0.6, 25.0
#: The correlogram reaches so far beyond the longest delay.
FLANK = 25.0
#: The width of the Gaussian that gives the local level of the counts.
LEVEL_WIDTH = 4.0
#: Below this many counts a bin, the square root is corrected for the skew of Poisson counts.
FEW_COUNTS = 20.0

# --- Synapses


class Shape(NamedTuple):
    """An exponential decay, blurred by a Gaussian jitter, and its prior weight.

    `shadow` is the depth of the trough around the peak that refractoriness leaves. A shape with a
    `plateau` holds its height for so long, as inhibition does that silences its target.
    """

    jitter: float
    decay: float
    weight: float
    shadow: float = 0.0
    plateau: float = 0.0


SHAPES = (
    Shape(0.15, 0.1, 1.0),
    Shape(0.3, 0.2, 1.0),
    Shape(0.5, 0.1, 0.5),
    Shape(0.7, 0.02, 0.5),
    Shape(1.1, 0.2, 0.3),
    Shape(0.6, 0.5, 0.5),
    Shape(1.1, 0.8, 0.3),
    Shape(1.6, 1.5, 0.2),
    Shape(0.15, 0.7, 1.0),
    Shape(0.15, 1.6, 1.0),
    Shape(0.15, 3.5, 1.0),
    Shape(0.15, 8.0, 0.5),
    Shape(0.3, 22.0, 0.15),
    Shape(0.6, 2.0, 0.5),
    Shape(0.6, 5.0, 0.5),
    Shape(1.2, 3.5, 0.3),
    Shape(1.2, 10.0, 0.2),
    Shape(0.22, 0.11, 0.3, shadow=0.25),
    Shape(0.2, 0.1, 0.1, plateau=3.0),
    Shape(0.2, 0.1, 0.1, plateau=5.5),
    Shape(0.2, 0.1, 0.1, plateau=9.0),
    Shape(0.2, 0.1, 0.1, plateau=15.0),
)
#: A plateau ends gradually, with a standard deviation of this share of its length.
PLATEAU_END = 0.12
#: The standard deviation of the shadow, which is also the shortest latency that has one.
SHADOW_WIDTH = 1.5
#: No synapse acts sooner than this, nor does its jitter reach there within so many deviations.
SOONEST, JITTERS_TO_ONSET = 0.2, 1.5
#: Sharp shapes are placed at every half bin up to this latency.
FINE_LATENCIES = 8.0
#: The prior density of latencies falls as (latency + offset) to the power of -exponent.
LATENCY_OFFSET, LATENCY_EXPONENT = 2.0, 1.5
#: Before any data: the share of ordered pairs that are connected, and of those that excite.
CONNECTED, EXCITATORY = 0.03, 0.7
#: The prior standard deviation of a feature's size, in standard deviations of the noise.
FEATURE_SIZE = 5.0
#: The efficacy is summed over the lags at which the shape exceeds this share of its peak.
WINDOW_HEIGHT = 0.05
#: It is corrected for the echoes of the source's other spikes by at most this factor.
MOST_ECHO = 2.0
#: The relative error that the choice of a shape adds to it.
SHAPE_ERROR = 0.06

# --- Bumps: the symmetric peaks and troughs of common input

BUMP_WIDTHS = (0.35, 0.7, 1.2, 2.0, 3.2, 5.0, 8.0, 13.0)
#: Their centres are drawn from Gaussians around lag 0 with these standard deviations.
BUMP_SPREADS = (0.15, 0.5, 1.5, 4.0, 10.0, 25.0)
#: Spreads of more than 0.7 widths are the rarer by this power of the ratio.
SPREAD_EXPONENT = 3.0
#: A bump narrower than this lies at lag 0, as common input that exact would be a synapse.
NARROWEST_LAGGED_BUMP = 0.7
#: Before any data: the share of pairs with a bump, and of those that are peaks.
BUMPY, PEAKS = 0.05, 0.8
#: What is added to the first share for units with a gap, which are neighbours on an electrode.
BUMPY_NEIGHBOURS = 0.5

# --- The smooth background: a Gaussian process of one of these kinds


class Background(NamedTuple):
    """A covariance over lags, as a sum of terms, and its prior weight.

    `smooth` lists (variance, length) of squared-exponential terms. `central` is (core, length,
    reach, symmetry) of a term that is the finer the nearer it is to lag 0. `hertz` adds a rhythm.
    """

    weight: float
    smooth: tuple[tuple[float, float], ...]
    central: tuple[float, float, float, float] | None = None
    hertz: float = 0.0


_SLOW = ((1.0, 25.0), (0.03, 10.0))
BACKGROUNDS = (
    Background(4.0, _SLOW),
    Background(2.0, ((1.0, 25.0), (0.3, 8.0), (0.01, 3.5))),
    Background(1.0, ((1.0, 20.0), (0.5, 6.0), (0.1, 2.5))),
    Background(0.3, ((1.0, 20.0), (0.5, 5.0), (0.3, 2.0), (0.1, 0.8))),
    Background(2.0, ((1.0, 25.0),), central=(3.0, 1.3, 20.0, 0.9)),
    Background(2.0, ((0.3, 25.0),), central=(1.5, 0.9, 10.0, 0.9)),
    Background(0.4, ((0.3, 25.0),), central=(2.0, 0.55, 10.0, 0.8)),
    Background(0.3, ((0.3, 25.0),), central=(1.0, 0.4, 4.0, 1.0)),
    Background(0.3, _SLOW, hertz=25.0),
    Background(0.3, _SLOW, hertz=45.0),
    Background(0.2, _SLOW, hertz=80.0),
    Background(0.2, _SLOW, hertz=150.0),
)
#: A rhythm stays coherent for about so many periods.
COHERENT_PERIODS = 0.9
#: Each kind comes with the variances 4 to these powers, in units of the noise's variance.
VARIANCE_POWERS = range(-5, 8)
#: Their prior is flat over this range of powers less that of the counts, and falls to each side.
USUAL_POWERS, PRIOR_FALL = (-6, -2), (0.3, 0.7)

# --- What no fixed shape can fit

#: A feature with a larger z-value counts as this, and the rest of its correlogram shrinks alike.
LARGEST_Z = 25.0
#: From this z-value on, the counts tell the shape of a synapse better than any template.
#: A correlogram's strongest feature is looked for only where it may reach half of this.
DOMINANT_Z = 15.0
#: A peak is the end of a trough unless this share of it stands above the median count.
ABOVE_MEDIAN = 0.25
#: No trough is deeper than the highest running median of this width.
MEDIAN_WIDTH = 6.0

# --- The search

#: A reading is extended unless its log evidence lies this far below a rival's.
PRUNING = 2.0
#: The background is chosen anew for a feature with more than this z-value.
REFIT_Z = 3.0
#: The search is repeated if a background mimics so much more of a synapse than the smoothest.
ROUGHER = 0.02

# --- What is learned from the recording

#: So many of the most active units are the reference, in so many rounds of fitting.
REFERENCE_UNITS, ROUNDS = 64, 3
#: Other units' synapses with them are fitted where the variance over the lags exceeds this.
NOISY = 1.25
#: The priors count as so many synapses seen, as so many pairs, and as so many backgrounds.
UNSEEN_SYNAPSES, UNSEEN_PAIRS, UNSEEN_BACKGROUNDS = 10.0, 50.0, 20.0
#: A reading teaches about the backgrounds if it has more than this probability.
FAINTEST_READING = 0.05
#: Learned latencies are smoothed by this much on a logarithmic scale.
LATENCY_SMOOTHING = 0.15
#: Shared drive has one component for so many reference units, and no more than so many.
UNITS_PER_COMPONENT, MOST_COMPONENTS = 8, 3
#: A component must exceed the largest eigenvalue of noise by this factor.
NOISE_EDGE = 1.3
#: The share of a source's synapses that may break Dale's law.
DALE_EXCEPTIONS = 0.1

# --- Indirect paths

#: A pair is measured in full above the first probability of a synapse, and relays above the second.
CANDIDATE, SURE = 0.02, 0.9
#: A peak echoes if its tallest bin has more than this z-value. It reaches so far from that bin.
ECHOING_Z, ECHOING_REACH = 6.0, 1.5
#: Paths are discounted so many times: at first, indirect peaks still pass for synapses.
PATH_ROUNDS = 2
#: Both legs of a path have at least this share of the z-value of the feature that it explains.
WEAKEST_LEG = 0.5
#: Paths with a smaller z-value are ignored.
FAINTEST_PATH = 0.3
#: A predicted path is inexact: its correlogram shrinks until the path has no larger z-value.
LARGEST_PATH = 15.0
#: With fewer sure synapses than this, the recording cannot tell of hidden paths.
FEWEST_SYNAPSES = 10
#: At most so many paths lead through unrecorded cells for each through a recorded one.
HIDDEN_PATHS = 8.0
#: They differ from the recorded paths by these standard deviations of log height and log delay.
HIDDEN_HEIGHT_SPREAD, HIDDEN_DELAY_SPREAD = 0.7, 0.2
#: A path is seen as a feature from this z-value on.
VISIBLE_Z = 5.0

# --- From a Bayes factor B to p = 1 / ((1 + B) (1 + log(1 + B)) ** P_VALUE_EXPONENT)

P_VALUE_EXPONENT = 1.3
#: The exponent is 0 beside a gap, a rough background, or a bump with more than this size.
PLAIN_BUMP = 4.0

# --- The synapse that `detectable` speaks of

#: The lag of its peak, and the standard deviation around that.
TYPICAL_DELAY, TYPICAL_JITTER = 2.0, 0.4
#: It is planted with these z-values, in so many pairs, to find the size at which this share is
#: called. Its own noise would move the log of a p-value by about so much.
PLANTED_Z, PLANTED_PAIRS = (4.0, 5.5, 7.5, 11.0, 17.0, 30.0), 48
POWER, PLANTED_SCATTER = 0.8, 1.5
#: Pairs that are plain, and those that are not, are judged apart if there are so many of them.
FEWEST_PLANTED = 6
