import numpy as np
import pytest

import swarmlab as sl


def test_an_adaptive_runs_frames_are_not_taken_for_steps():
    model = sl.models.DOrsogna()
    run = sl.simulate(model, size=20, duration=20, method="dopri5", save_every=1)
    for method in (None, "rk4"):
        spacing = sl.compare(model, run, method=method).table.loc["spacing"]
        assert spacing["model"] == pytest.approx(spacing["data"], rel=0.05)  # it is chaotic
    assert sl.compare(model.replace(friction=0.6), run).run.attrs["dt"] == model.usual_dt
    np.testing.assert_allclose(sl.compare(model, run).run.position, run.position, atol=1e-9)
