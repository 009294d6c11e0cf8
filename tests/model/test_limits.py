"""Work that cannot fit in memory or in time is refused before it begins."""

import sys

import dask
import numpy as np
import psutil
import pytest

import binstat as bs
from binstat.runtime import limits

JOB = "slurm/uid_7/job_42"


@pytest.mark.parametrize(
    ("line", "files"),
    [
        (f"0::/{JOB}/step_0", {f"{JOB}/memory.max": "5000", f"{JOB}/step_0/memory.max": "max"}),
        (f"0::/{JOB}", {f"{JOB}/memory.max": "9000", "slurm/memory.max": "5000"}),
        (f"4:cpu,memory:/{JOB}/step_0\n0::/", {f"memory/{JOB}/memory.limit_in_bytes": "5000"}),
        ("4:memory:/docker/1f", {"memory/memory.limit_in_bytes": "5000"}),
        ("", {"memory.max": "5000", "other/memory.max": "10"}),
    ],
)
def test_the_limit_of_a_batch_job_or_container_counts(tmp_path, monkeypatch, line, files):
    for name, text in (files | {"own": line}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(limits, "_CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(limits, "_OWN_CGROUPS", tmp_path / "own")
    assert limits.memory_limit() == 5000


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")
def test_ulimit_counts_with_what_is_in_use():
    import resource

    spikes = bs.from_spike_times(np.linspace(0, 1, 4000), np.arange(4000))
    usual = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 10**9, usual[1]))
    try:
        assert 0.5e9 < limits.memory_limit() < 1.1e9
        with pytest.raises(MemoryError, match="moments of 4,000 units would need"):
            spikes.binstat.moments(0.1)
    finally:
        resource.setrlimit(resource.RLIMIT_AS, usual)


@pytest.mark.parametrize(("window", "dt"), [(1.0, 1e-12), (0.01, 1e-12), (2000.0, 1e-9)])
def test_trials_of_absurdly_many_bins_are_refused_on_any_machine(window, dt):
    spikes = bs.from_spike_times([[1.1], [2.0]], stop=3000.0)
    roomy = dask.config.set({"binstat.memory-limit": "1 PB"})
    with roomy, pytest.raises(ValueError, match=r"too large.*larger `dt`"):
        spikes.binstat.trials([1.0, 2.0], (0, window), dt)


@pytest.mark.parametrize(("n_spikes", "lazy"), [(500, False), (500, True), (50_000, False)])
def test_the_slope_test_names_the_silence_before_a_stray_spike(n_spikes, lazy):
    trains = list(np.random.default_rng(0).uniform(0, 100, (3, n_spikes)))
    spikes = bs.from_spike_times([*trains, [1e7]], time_unit="s")
    with pytest.raises(ValueError, match=r"hardly a spike from .* to 1e\+07 s.*stop"):
        bs.infer(spikes.chunk() if lazy else spikes, method="slope")
