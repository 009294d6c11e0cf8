"""The constants of the lagged test. docs/lagged.md gives the equations that they belong to.

Those of the noise, the gap, the drive and the baseline are with their code, in `correlograms/`.
Times are milliseconds here. For bins wider than 2 ms they all stretch with the bins.
"""

from typing import NamedTuple

# --- The correlogram

#: The widest bin that is chosen freely, for delays up to twice the longest in DELAYS.
STEP = 0.5
#: Delays in this range are always fitted, whatever part of it is tested. The correlogram reaches
#: as far again beyond the longest.
DELAYS = (0.6, 25.0)

# --- Features


class Shape(NamedTuple):
    """The time course of a feature, and its prior weight as a peak and as a trough of a synapse.

    A "decay" is an exponential with the time constant `length`, which a Gaussian of this `width`
    blurs. A "rise" has the time constant `width` on its way up. A "plateau" holds its height for
    that length. A "reset" is a Gaussian with the trough that refractoriness leaves `length` later.
    "round" is a Gaussian, and "cusp" what two exponential responses to one input make.
    """

    form: str
    width: float
    length: float
    peak: float
    trough: float


SHAPES = (
    Shape("decay", 0.15, 0.7, 1.0, 0.0),
    Shape("decay", 0.15, 1.6, 0.4, 1.0),
    Shape("decay", 0.15, 4.0, 0.15, 1.0),
    Shape("decay", 0.2, 9.0, 0.05, 0.5),
    Shape("decay", 0.2, 20.0, 0.02, 0.15),
    Shape("decay", 0.5, 2.2, 0.1, 0.5),
    Shape("decay", 1.2, 2.5, 0.25, 0.2),
    Shape("rise", 0.6, 0.8, 0.5, 0.0),
    Shape("rise", 1.0, 1.8, 0.15, 0.0),
    Shape("rise", 1.3, 7.0, 0.12, 0.4),
    Shape("rise", 6.0, 4.5, 0.12, 0.2),
    *(Shape("plateau", 0.2, length, 0.0, 0.12) for length in (3, 4.5, 6, 8, 10, 12.5, 15.5, 19.5)),
    Shape("reset", 0.2, 0.2, 0.5, 0.0),
    Shape("reset", 0.45, 1.6, 0.7, 0.0),
    # Only these symmetric shapes, which come last, can also be bumps of common input.
    Shape("round", 0.2, 0.0, 1.5, 0.0),
    Shape("round", 0.4, 0.0, 1.5, 0.0),
    Shape("round", 0.7, 0.0, 0.4, 0.0),
    Shape("round", 1.3, 0.0, 0.05, 0.2),
    Shape("round", 2.2, 0.0, 0.02, 0.1),
    Shape("round", 3.3, 0.0, 0.0, 0.0),
    Shape("cusp", 1.2, 0.0, 0.0, 0.0),
    Shape("cusp", 3.0, 0.0, 0.0, 0.0),
)
#: A synapse has not reached a fifth of its height by this lag.
SOONEST = 0.15
#: The least prior standard deviation of a feature's size, in standard deviations of the noise.
FEATURE_SIZE = 3.5
#: No shape is exact. A correlogram is scaled down until no synapse in it has a larger z-value than
#: the first of these, and no predicted path a larger one than the second.
LARGEST_Z, LARGEST_PATH = 18.0, 15.0

# --- The prior before any data

#: The odds that an ordered pair is excitatory, and inhibitory.
CONNECTED = (0.1, 0.03)
#: Latencies are log-normal with this median and spread, but for the share that may be any.
LATENCY = (2.3, 0.5, 0.12)
#: The odds of a bump that is a peak, and a trough.
BUMPY = (0.04, 0.01)
#: A bump's centre is Gaussian around lag 0, with a spread of so many of its widths. Each spread has
#: a weight for pairs without a gap, and one for those with a gap, which are often synchronous.
BUMP_SPREADS = {0.15: (0.7, 4.5), 0.6: (0.3, 0.07), 2.5: (0.003, 0.003)}
#: The shares of the kinds of baseline, without a gap and with one.
BASELINES = ((0.5, 0.25, 0.05, 0.2), (0.04, 0.04, 0.02, 0.9))
#: The log prior of a baseline falls by this for each factor of 2 away from 6% of the counts.
BASELINE_FALL = 0.1

# --- What is learned from the recording

#: So many of the most active units are the reference, which is fitted so many times.
REFERENCE_UNITS, ROUNDS = 64, 2
#: The first prior counts as so many synapses or baselines seen, and as so many pairs.
UNSEEN, UNSEEN_PAIRS = 20.0, 50.0
#: For one unit's share of the synapses, the recording's share counts as so many synapses.
UNSEEN_OF_A_UNIT = 2.0

# --- Which pairs get more work

#: The first look tries only templates that stand in for all with a higher correlation than this.
STAND_IN = 0.9
#: A feature is fitted in full from these odds on, if it is evidence for a synapse at all.
CANDIDATE = 0.01
#: A pair keeps its counts from this Bayes factor on, and a synapse relays from these odds on.
KEPT, SURE = 3.0, 8.0
#: The trough beside an early peak of so many times the mean count is not taken for inhibition.
TALL_PEAK = 4.0
#: A window holds the lags at which the synapse's shape exceeds this share of its height.
WINDOW_HEIGHT = 0.03
#: Under a synapse that is measured, the shared drive is blurred by a Gaussian of this width.
DRIVE_BLUR = 4.0

# --- Indirect paths

#: A path with a smaller z-value than the first is ignored. From the second on it is visible.
PATH_Z = (0.5, 5.0)
#: At most so many paths lead through unrecorded cells for each through a recorded one, beyond the
#: first two. They make at most this share of the features of one height and delay.
HIDDEN_PATHS, HIDDEN_SHARE = 10.0, 0.8
#: A peak that rises in less time than this is too abrupt for a path.
ABRUPT = 0.7
#: Features are alike within these standard deviations of log height and of log (delay + 3).
ALIKE = (0.5, 0.3)

# --- The synapses that `detectable` and `detectable_inhibition` speak of

#: The form, width, length and latency of each.
TYPICAL = ((("round", 0.4, 0.0), 2.0), (("decay", 0.15, 4.0), 1.5))
#: Rivals take a part of a synapse's evidence, so it must be larger by this factor than noise asks.
MARGIN = 1.12
