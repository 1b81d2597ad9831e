import contextlib
import gc
from pathlib import Path

import jax
import matplotlib
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")
jax.config.update("jax_numpy_rank_promotion", "raise")
# Two test processes fill the cores, so handing each call to another thread only adds delay.
jax.config.update("jax_cpu_enable_async_dispatch", False)
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

_compilations = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, _, **__: _compilations.append(event) if "backend_compile" in event else None
)


def pytest_collection_modifyitems(items):
    """Installing is the longest test. If it came last, the other core would wait for it."""
    items.sort(key=lambda item: item.path.name != "test_install.py")


@pytest.fixture
def compilations():
    """`with compilations() as seen:` leaves in `seen` an entry for each XLA compilation."""

    @contextlib.contextmanager
    def watch():
        seen, before = [], len(_compilations)
        yield seen
        seen += _compilations[before:]

    return watch


@pytest.fixture(scope="module")
def chromium():
    from tests import browser

    browser.need_chromium()
    with browser.launched() as running:
        yield running


@pytest.fixture
def firefox(tmp_path_factory):
    from tests import browser, firefox

    browser.need(firefox.program(), firefox.ADVICE)
    with firefox.launched(tmp_path_factory.mktemp("firefox")) as running:
        yield running
        assert not running.errors


@pytest.fixture(scope="module", autouse=True)
def quick_collections():
    """JAX keeps gigabytes of small objects, which each collection of garbage would go through.

    Each compiled program also maps memory, and XLA crashes at Linux's limit of 65,530 maps.
    """
    yield
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 25_000:
        jax.clear_caches()
        gc.unfreeze()
        gc.collect()
    gc.freeze()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
