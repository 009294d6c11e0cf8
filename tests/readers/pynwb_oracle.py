"""What pynwb, the reference implementation, finds in a file, against what we do."""

import numpy as np
import pandas as pd
import pynwb
from recording_files import assert_trains

import binstat as bs

RENAMED = {"location": "area", "duration": "unit_duration"}


def plain(column):
    """A column as a list of numbers, strings and lists of them."""
    return [
        plain(cell) if np.ndim(cell) else cell.decode() if isinstance(cell, bytes) else cell
        for cell in column
    ]


def assert_as_pynwb_reads(path):
    """Ids, spike times, every column with a value a unit, electrodes and interval tables."""
    spikes, tables = bs.read(path, quality="all"), bs.read_intervals(path)
    with pynwb.NWBHDF5IO(path) as io:
        nwb = io.read()
        units = nwb.units.to_dataframe()
        assert_trains(spikes, {label: np.sort(t) for label, t in units.pop("spike_times").items()})
        if "electrodes" in units:
            electrodes = pd.concat([rows[:1] for rows in units.pop("electrodes")])
            assert spikes.channel.values.tolist() == electrodes.index.tolist()
            assert spikes.area.values.tolist() == plain(electrodes["location"])
        for name, column in units.items():
            values = [getattr(cell, "name", cell) for cell in plain(column)]
            if all(map(np.isscalar, values)) and any(value != "" for value in values):
                assert spikes[RENAMED.get(name, name.replace(" ", "_"))].values.tolist() == values
        assert set(nwb.intervals) <= set(tables)
        for name, theirs in nwb.intervals.items():
            theirs = theirs.to_dataframe(exclude={"timeseries"})
            assert tables[name].index.tolist() == theirs.index.tolist()
            assert set(tables[name]) == set(theirs)
            for column in theirs:
                np.testing.assert_equal(plain(tables[name][column]), plain(theirs[column]))
