"""What the electrodes table of an NWB file says about each unit: channel, area and position."""

from typing import Any

import h5py
import numpy as np

from .nwb_tables import ragged, values

ELECTRODES = "general/extracellular_ephys/electrodes"
# Positions in the brain come before those on the probe; the last names are the Allen Institute's.
_POSITIONS = (
    ("x", "y", "z"),
    ("x", "y"),
    ("rel_x", "rel_y"),
    ("probe_horizontal_position", "probe_vertical_position"),
)


def electrode_metadata(units: h5py.Group) -> dict[str, Any]:
    """Properties of each unit's peak electrode or, where that is unknown, those that all share.

    The position is then their mean, and the channel the first.
    """
    electrodes, rows = _electrodes_of(units)
    if electrodes is None or not any(map(len, rows)):
        return {}
    ids = values(electrodes["id"]).astype(np.int64)
    metadata: dict[str, Any] = {"channel": np.array([ids[r[0]] if len(r) else -1 for r in rows])}
    for name, column in (("area", "location"), ("electrode_group", "group_name")):
        if column in electrodes:
            texts = values(electrodes[column])
            metadata[name] = np.array(
                [texts[r[0]] if len(set(texts[r])) == 1 else "" for r in rows]
            )
    for columns in _POSITIONS:
        if all(column in electrodes for column in columns):
            places = np.column_stack([values(electrodes[c]).astype(float) for c in columns])
            unknown = np.full(len(columns), np.nan)
            means = np.array([places[r].mean(axis=0) if len(r) else unknown for r in rows])
            if _tells_apart(means):
                return metadata | {"position": means}
    return metadata


def _tells_apart(positions: np.ndarray) -> bool:
    """Writers fill required columns with NaN, 0 or -1, which are no positions."""
    known = positions[np.isfinite(positions[:, :2]).all(axis=1), :2]
    return len(np.unique(known, axis=0)) > 1


def _electrodes_of(units: h5py.Group) -> tuple[h5py.Group | None, list[np.ndarray]]:
    """The electrodes table, and each unit's rows in it: only its peak, if that is known."""
    file = units.file
    for name in ("max_electrode", "electrodes"):
        if name not in units or not units[name].attrs.get("table"):
            continue
        if f"{name}_index" in units or len(units[name]) == len(units["id"]):
            electrodes = file[units[name].attrs["table"]]
            rows = [row.ravel().astype(np.intp) for row in ragged(units, name)]
            rows = [_peak(units, unit, row) for unit, row in enumerate(rows)]
            return electrodes, [row[(row >= 0) & (row < len(electrodes["id"]))] for row in rows]
    if "peak_channel_id" in units and ELECTRODES in file:
        ids, peaks = values(file[ELECTRODES]["id"]), values(units["peak_channel_id"])
        if np.isin(peaks, ids).all():
            return file[ELECTRODES], [np.flatnonzero(ids == peak) for peak in peaks]
    return None, []


def _peak(units: h5py.Group, unit: int, rows: np.ndarray) -> np.ndarray:
    """Of a unit's electrodes, the one on which its mean waveform is largest, if it has one."""
    waveforms = units.get("waveform_mean")
    if len(rows) < 2 or waveforms is None or waveforms.ndim != 3:
        return rows
    if "waveform_mean_index" in units or len(waveforms) != len(units["id"]):
        return rows
    waveform = np.nan_to_num(waveforms[unit])
    if waveform.shape[1] != len(rows):  # the schema has samples × electrodes, but not all writers
        waveform = waveform.T
    if waveform.shape[1] != len(rows) or not waveform.any():
        return rows
    return rows[[np.ptp(waveform, axis=0).argmax()]]
