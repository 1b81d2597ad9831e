import types

import pytest

from swarmlab.sweeps.store import replay, resume


@pytest.fixture
def computed(monkeypatch):
    """The (point, run) of each new run that a store got, and the stored runs that were replayed."""
    seen = types.SimpleNamespace(new=[], replayed=[])
    add, changes = resume.Resumption.add, replay.Replayer.changes
    monkeypatch.setattr(resume.Resumption, "add", lambda *a: seen.new.append(a[1]) or add(*a))
    monkeypatch.setattr(
        replay.Replayer, "changes", lambda *a: seen.replayed.extend(a[1]) or changes(*a)
    )
    return seen
