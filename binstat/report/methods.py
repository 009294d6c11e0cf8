"""A paragraph for the methods section of a paper, with this run's settings."""

import numpy as np

from ..inference.methods import METHODS
from ..inference.review import has_delays
from ..model.errors import counted
from ..model.metadata import VERSION
from ..results.edges import Pairs
from .facts import number, time

_SOURCES = {
    "Benjamini and Hochberg 1995": "Benjamini Y, Hochberg Y (1995). Controlling the false "
    "discovery rate: a practical and powerful approach to multiple testing. J R Stat Soc B 57:289.",
    "Dahmen et al. 2016": "Dahmen D, Bos H, Helias M (2016). Correlated fluctuations in strongly "
    "coupled binary networks beyond equilibrium. Phys Rev X 6:031024.",
    "English et al. 2017": "English DF et al. (2017). Neuron 96:505.",
    "Stark and Abeles 2009": "Stark E, Abeles M (2009). J Neurosci Methods 179:90.",
    "Perkel et al. 1967": "Perkel DH, Gerstein GL, Moore GP (1967). Neuronal spike trains and "
    "stochastic point processes. II. Simultaneous spike trains. Biophys J 7:419.",
}


def methods(pairs: Pairs) -> tuple[str, list[str]]:
    """The paragraph, and the references that it cites."""
    paragraph = " ".join([*_test(pairs), *_outcome(pairs)])
    return paragraph, [source for name, source in _SOURCES.items() if name in paragraph]


def _test(pairs: Pairs) -> list[str]:
    result, attrs = pairs.result, pairs.result.attrs
    sentences = [
        f"Connections among {counted(result.sizes['unit'], 'unit')} were inferred from "
        f"{time(float(result['duration']))} of activity with binstat "
        f"{attrs.get('binstat_version', VERSION)}."
    ]
    if method := METHODS.get(attrs.get("method", "")):
        cited = f" ({method.origin})" if method.origin else ""
        sentences.append(f"Its {method.name} method tests {method.summary}{cited}.")
    if has_delays(result):
        bins = f" in bins of about {time(attrs['lag_step'])}" if "lag_step" in attrs else ""
        shortest = f"from {time(attrs['min_delay'])} " if "min_delay" in attrs else "up "
        longest = f", at delays {shortest}to {time(attrs['max_delay'])}" * ("max_delay" in attrs)
        sentences.append(
            f"The test was applied to the cross-correlogram (Perkel et al. 1967) of each ordered "
            f"pair{bins}{longest}. Efficacy is the number of target spikes above the fitted "
            "background for each source spike."
        )
    else:
        step = f"in bins of {time(attrs['dt'])}" if attrs.get("dt") else "in continuous time"
        ridge = f", with a ridge of {number(attrs['ridge'])}" if attrs.get("ridge") else ""
        sentences.append(
            f"The activity was described {step} as that of a binary network (Dahmen et al. 2016), "
            f"with a time constant of {time(float(result['tau']))}{ridge}."
        )
    if attrs.get("remove_trial_mean"):
        within = f" within each value of {attrs['condition']}" if "condition" in attrs else ""
        sentences.append(f"The mean response over trials was removed{within}.")
    if "by" in attrs:
        sentences.append(f"Only pairs with the same {attrs['by']} were tested.")
    return sentences


def _outcome(pairs: Pairs) -> list[str]:
    values = pairs.values
    tested = int(np.sum(pairs.different & np.isfinite(values["p_value"])))
    sentences = [
        f"Connections were called at a false discovery rate of {100 * pairs.fdr:g}% (Benjamini and "
        f"Hochberg 1995); {counted(tested, 'ordered pair')} are reported on."
    ]
    if pairs.withheld.any():
        reasons = pairs.table(pairs.withheld)["doubt"].value_counts()
        why = ", ".join(f"{reason}: {count:,}" for reason, count in reasons.items())
        sentences.append(
            f"We withheld {counted(reasons.sum(), 'pair')} that an artefact of recording or "
            f"sorting explained ({why})."
        )
    if "decision" in values:
        accepted, rejected = (int(np.sum(values["decision"] == code)) for code in (1, -1))
        sentences.append(
            f"On inspection we accepted {counted(accepted, 'pair')} and rejected {rejected:,}."
        )
    sign = values["sign"][pairs.called]
    sentences.append(
        f"This gave {counted(len(sign), 'connection')} ({np.sum(sign > 0):,} excitatory, "
        f"{np.sum(sign < 0):,} inhibitory)."
    )
    if np.isfinite(detectable := pairs.median("detectable")):
        sentences.append(
            f"In the median pair, an excitatory synapse with an efficacy of {detectable:.2g} would "
            "have been called with a probability of 80%."
        )
    return sentences
