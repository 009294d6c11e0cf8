"""A paragraph for the methods section of a paper, with this run's settings."""

import xarray as xr

from ..model.errors import counted
from ..model.metadata import PAIR, VERSION
from ..results.edges import Pairs
from .facts import number, outcome, sensitivity, time

_SOURCES = {
    "Benjamini and Hochberg 1995": "Benjamini Y, Hochberg Y (1995). Controlling the false "
    "discovery rate: a practical and powerful approach to multiple testing. J R Stat Soc B 57:289.",
    "Dahmen et al. 2016": "Dahmen D, Bos H, Helias M (2016). Correlated fluctuations in strongly "
    "coupled binary networks beyond equilibrium. Phys Rev X 6:031024.",
    "Newton et al. 2004": "Newton MA, Noueiry A, Sarkar D, Ahlquist P (2004). Detecting "
    "differential gene expression with a semiparametric hierarchical mixture method. "
    "Biostatistics 5:155.",
    "Petersen et al. 2021": "Petersen PC, Siegle JH, Steinmetz NA, Mahallati S, Buzsáki G (2021). "
    "CellExplorer: a framework for visualizing and characterizing single neurons. Neuron 109:3594.",
    "English et al. 2017": "English DF et al. (2017). Neuron 96:505.",
    "Stark and Abeles 2009": "Stark E, Abeles M (2009). J Neurosci Methods 179:90.",
    "Perkel et al. 1967": "Perkel DH, Gerstein GL, Moore GP (1967). Neuronal spike trains and "
    "stochastic point processes. II. Simultaneous spike trains. Biophys J 7:419.",
}


#: What each test does. The fields are filled from the result's attributes.
_CORRELOGRAM = "The cross-correlogram (Perkel et al. 1967) of each ordered pair{bins} was tested "
_TESTS = {
    "lagged": _CORRELOGRAM + "for a peak or trough{delays}, against a background fitted to it.",
    "convolution": _CORRELOGRAM + "for a peak{delays}, against its convolution with a hollow "
    "Gaussian (Stark and Abeles 2009) and against the bins just before lag 0 (English et al. "
    "2017). Inhibition was not tested.",
    "slope": "The activity was described {step} as that of a binary network. Each entry of its "
    "effective connectivity W, which follows from the covariances and their slopes at lag 0 "
    "(Dahmen et al. 2016), was tested against zero.",
    "likelihood": "A network of binary units with Gaussian input (Dahmen et al. 2016) was fitted "
    "by maximum likelihood to the changes of state {step}, allowing for hidden shared drive. Each "
    "coupling was tested against zero.",
}


def methods(pairs: Pairs, whole: xr.Dataset) -> tuple[str, list[str]]:
    """The paragraph, and the references that it cites. `pairs` may be a selection of `whole`."""
    paragraph = " ".join([*_test(whole), *_outcome(pairs, whole)])
    return paragraph, [source for name, source in _SOURCES.items() if name in paragraph]


def _test(result: xr.Dataset) -> list[str]:
    attrs = result.attrs
    # Older results do not record how many units a selection was taken from.
    units = f" of {counted(attrs['n_units'], 'unit')}" if "n_units" in attrs else ""
    sentences = [
        f"Connections were inferred from {time(float(result['duration']))} of activity{units} "
        f"with binstat {attrs.get('binstat_version', VERSION)}."
    ]
    shortest = f"from {time(attrs['min_delay'])}" if "min_delay" in attrs else "up"
    fields = {
        "bins": f", in bins of about {time(attrs['lag_step'])}," if "lag_step" in attrs else "",
        "delays": f" at delays {shortest} to {time(attrs['max_delay'])}"
        if "max_delay" in attrs
        else "",
        "step": f"in bins of {time(attrs['dt'])}" if attrs.get("dt") else "in continuous time",
    }
    if test := _TESTS.get(attrs.get("method", "")):
        sentences.append(test.format_map(fields))
    if "probability" in result:
        sentences.append(
            "How common synapses of each sign, size and delay are was learned from the data, "
            "which gave each pair a probability of being connected (empirical Bayes)."
        )
    if "alpha" in attrs:
        sentences.append(
            f"As in CellExplorer (Petersen et al. 2021), a peak had to pass both comparisons at "
            f"the level {attrs['alpha']:g}."
        )
    if "efficacy" in result:
        sentences.append(
            "Efficacy is the number of target spikes above that background for each source spike."
        )
    else:
        ridge = f" and a ridge of {number(attrs['ridge'])}" if attrs.get("ridge") else ""
        sentences.append(
            f"W was computed with a time constant of {time(float(result['tau']))}{ridge}."
        )
    if attrs.get("remove_trial_mean"):
        within = f" within each value of {attrs['condition']}" if "condition" in attrs else ""
        sentences.append(f"The mean response over trials was discounted{within}.")
    together = attrs.get("test_version", 1) >= 2  # Only tests with delays have a version.
    if by := attrs.get("by"):
        sentences.append(
            f"All units were analysed together, and only pairs with the same {by} could be called."
            if together
            else f"Only pairs with the same {by} were tested, each {by} by itself."
        )
    chosen = [
        f"{word} {counted(attrs[f'n_{dim}s'], f'chosen {dim}')}"
        for word, dim in (("from", "source"), ("to", "target"))
        if f"n_{dim}s" in attrs
    ]
    if chosen:
        fate = "could be called, though all pairs were analysed" if together else "were considered"
        sentences.append(f"Only connections {' '.join(chosen)} {fate}.")
    return sentences


def _outcome(pairs: Pairs, whole: xr.Dataset) -> list[str]:
    n, attrs, shown = outcome(pairs), whole.attrs, pairs.result.sizes
    rule = "Benjamini and Hochberg 1995"
    if "probability" in whole:
        rule = "the calls' mean probability of being unconnected; Newton et al. 2004"
    pooled = f", over the pairs of every {attrs['by']} together" if "by" in attrs else ""
    sentences = [f"The false discovery rate was set to {100 * pairs.fdr:g}% ({rule}){pooled}."]
    among = counted(n["tested"], "ordered pair")
    tested = {dim: attrs.get(f"n_{dim}s", attrs.get("n_units", whole[dim].size)) for dim in PAIR}
    if any(shown[dim] < tested[dim] for dim in PAIR):
        among = f"a later selection of {among}, for which that rate is not guaranteed,"
    sentences.append(
        f"Among {among} the test called {counted(n['called'], 'connection')} "
        f"({n['excitatory']:,} excitatory, {n['called'] - n['excitatory']:,} inhibitory)."
    )
    if n["called"] and "probability" in whole:
        least = pairs.values["probability"][pairs.called].min()
        sentences.append(f"Every call had a probability of at least {least // 0.01 / 100:.2f}.")
    if pairs.withheld.any():
        reasons = pairs.table(pairs.withheld)["doubt"].value_counts()
        why = ", ".join(f"{reason}: {count:,}" for reason, count in reasons.items())
        sentences.append(
            f"It withheld {counted(reasons.sum(), 'further pair')} that an artefact of recording "
            f"or sorting explained ({why})."
        )
    if n["reviewed"]:
        sentences.append(
            f"On inspection we confirmed {n['confirmed']:,} of the calls, rejected "
            f"{n['rejected']:,} and accepted {counted(n['added'], 'other pair')}. This left "
            f"{counted(n['final'], 'connection')} ({n['final_excitatory']:,} excitatory, "
            f"{n['final'] - n['final_excitatory']:,} inhibitory)."
        )
    return sentences + sensitivity(pairs)
