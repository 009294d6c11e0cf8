"""Where the clusters of a Kilosort or Phy folder lie on the probe."""

from pathlib import Path

import numpy as np
import pandas as pd

from ..arrays.npy import map_array
from .spike_arrays import SpikeArrays, blocks

_NEEDED = ("channel_positions.npy", "templates.npy", "spike_templates.npy")
# SpikeInterface spells it in the singular.
_CHANNELS_OF_TEMPLATES = ("template_ind.npy", "templates_ind.npy")


def cluster_positions(folder: Path, spikes: SpikeArrays) -> np.ndarray | None:
    """For each cluster, the position of the channel on which its commonest template is largest."""
    if not all((folder / name).is_file() for name in _NEEDED):
        return None
    positions, templates = (map_array(folder / name) for name in _NEEDED[:2])
    if positions.ndim != 2 or templates.ndim != 3:
        raise ValueError("channel_positions.npy or templates.npy has an unknown shape.")
    listed = [folder / name for name in _CHANNELS_OF_TEMPLATES if (folder / name).is_file()]
    channels = map_array(listed[0]).astype(np.intp) if listed else None
    unwhitening = None
    if (folder / "whitening_mat_inv.npy").is_file():
        unwhitening = np.array(map_array(folder / "whitening_mat_inv.npy"))
    found = np.full((len(spikes.ids), positions.shape[1]), np.nan)
    for cluster, number in enumerate(_commonest_templates(folder, spikes, len(templates))):
        own = np.arange(templates.shape[2]) if channels is None else channels[number]
        waveform, own = np.nan_to_num(templates[number][:, own >= 0]), own[own >= 0]
        if unwhitening is not None:
            waveform = waveform @ unwhitening[np.ix_(own, own)]
        if waveform.any():
            found[cluster] = positions[own[np.ptp(waveform, axis=0).argmax()]]
    return found


def _commonest_templates(folder: Path, spikes: SpikeArrays, n_templates: int) -> np.ndarray:
    """Clusters differ from templates once they have been merged or split in Phy."""
    counts = []
    pieces = blocks(spikes.clusters.checked()), blocks(folder / "spike_templates.npy")
    for clusters, templates in zip(*pieces, strict=True):
        if not 0 <= templates.min() <= templates.max() < n_templates:
            raise ValueError("spike_templates.npy names templates that templates.npy lacks.")
        pairs = spikes.positions(clusters) * np.int64(n_templates) + templates.astype(np.int64)
        counts.append(pd.Series(pairs).value_counts(sort=False))
    rarest_first = pd.concat(counts).groupby(level=0).sum().sort_values().index.to_numpy()
    cluster, template = np.divmod(rarest_first, n_templates)
    return pd.Series(template).groupby(cluster).last().to_numpy()
