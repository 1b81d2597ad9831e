import pytest

from swarmlab.sweeps.store.cache import Cache


@pytest.fixture
def computed(monkeypatch):
    """The (point, run) of each new run that a store got."""
    new, add = [], Cache.add
    monkeypatch.setattr(Cache, "add", lambda *a: new.append(a[1]) or add(*a))
    return new
