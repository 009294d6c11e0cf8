"""The estimators, written as slowly and plainly as possible."""

from itertools import pairwise

import numpy as np


def of_segments(segments, dt):
    """m, C and slope of a list of (unit, time) arrays, with no pair across two of them."""
    segments = [np.asarray(s, float) for s in segments]
    joined = np.hstack(segments)
    m = joined.mean(axis=1)
    centred = joined - m[:, None]
    steps = np.hstack([np.diff(s, axis=1) for s in segments])
    before = np.hstack([s[:, :-1] for s in segments]) - m[:, None]
    return m, centred @ centred.T / joined.shape[1], steps @ before.T / steps.shape[1] / dt


def lagged(segments, lag):
    """cov(n_k(t + lag), n_l(t)) for a lag of zero or more bins."""
    m = np.hstack(segments).mean(axis=1)[:, None]
    later = np.hstack([s[:, lag:] for s in segments]) - m
    earlier = np.hstack([s[:, : max(s.shape[1] - lag, 0)] for s in segments]) - m
    return later @ earlier.T / later.shape[1]


def state_at(transitions, epoch, time, inclusive):
    """The state of every unit at a time, before or after the flips at that very time."""
    state = dict(
        zip(transitions.unit_key.values, transitions.initial_state.values[epoch], strict=True)
    )
    start = transitions.start.values[epoch]
    columns = (transitions[name].values for name in ("flip_time", "flip_key", "flip_state"))
    for t, key, new in zip(*columns, strict=True):
        if key in state and start <= t and (t <= time if inclusive else t < time):
            state[key] = new
    return np.array(list(state.values()), float)


def of_transitions(transitions):
    """m, C and slope, by walking from each time at which something flips to the next."""
    n = transitions.sizes["unit"]
    both, change, steps, duration = np.zeros((n, n)), np.zeros((n, n)), np.zeros(n), 0.0
    times = transitions.flip_time.values
    for epoch, (start, stop) in enumerate(
        zip(transitions.start.values, transitions.stop.values, strict=True)
    ):
        duration += stop - start
        for t, following in pairwise(
            np.unique([start, *times[(times >= start) & (times < stop)], stop])
        ):
            before, after = (state_at(transitions, epoch, t, side) for side in (False, True))
            both += np.outer(after, after) * (following - t)
            change += np.outer(after - before, before)
            steps += after - before
    m = np.diag(both) / duration
    return m, both / duration - np.outer(m, m), (change - np.outer(steps, m)) / duration


def assert_moments(result, expected):
    for name, values in zip(("m", "C", "slope"), expected, strict=True):
        np.testing.assert_allclose(result[name].values, values, rtol=1e-9, atol=1e-10, err_msg=name)


def in_chunks(events, size):
    """The same spikes or transitions, lazy, with the index that readers give them."""
    from binstat.model.events import index_chunks

    dim = "spike" if "spike" in events.dims else "flip"
    starts = events[f"{dim}_time"].values[::size]
    states = None
    if dim == "flip":
        states = []
        for first, time in zip(range(0, events.sizes[dim], size), starts, strict=True):
            epoch = np.searchsorted(events.start.values, time, side="right") - 1
            states.append(state_at(events.isel(flip=slice(first)), epoch, time, True))
    lazy = events.chunk({dim: size})
    index_chunks(lazy, starts, states)
    return lazy
