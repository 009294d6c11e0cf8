import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings
from threadpoolctl import threadpool_limits

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    phases=[Phase.explicit, Phase.generate],
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")

if "PYTEST_XDIST_WORKER" in os.environ:
    # The workers fill the cores already, and BLAS's idle threads spin.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    threadpool_limits(1, "blas")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public recordings and reference simulations."""
    folder = os.environ.get("BINSTAT_TEST_DATA")
    if not folder:
        pytest.skip("BINSTAT_TEST_DATA does not name the folder of reference data")
    return Path(folder)


@pytest.fixture
def no_compute():
    """A context in which any Dask computation is an error."""
    import dask

    def refuse(*args, **kwargs):
        raise AssertionError("something was computed")

    return lambda: dask.config.set(scheduler=refuse)
