import numpy as np
import pytest

import swarmlab as sl
from tests.formations import mills
from tests.formations.mills import HUMPED, cycle, mill

MILL = mill(6, mills.humped(6)[0])


def test_a_branch_is_solid_up_to_its_fold_and_dashed_from_there():
    branch = sl.follow(HUMPED, MILL, "front_force.attraction", 0.4, cycle(6), steps=4)
    ax = sl.plot.branch(branch)
    lines = {line.get_label(): line for line in reversed(ax.lines)}
    solid, dashed, fold = (lines[name].get_xydata() for name in ("stable", "not stable", "fold"))
    assert (lines["stable"].get_linestyle(), lines["not stable"].get_linestyle()) == ("-", "--")
    assert solid[-1].tolist() == dashed[0].tolist() == fold[0].tolist()
    assert solid[0] == pytest.approx([0.7, mills.humped(6)[0]])  # a hexagon's radius is its side
    assert ax.get_xlabel() == "front force attraction"
    assert sl.plot.branch(branch, measure="growth_rate").get_ylabel() == "growth rate"
    with pytest.raises(ValueError, match="one number for each step"):
        sl.plot.branch(branch, measure="position")
    with pytest.raises(TypeError, match="from follow"):
        sl.plot.branch(MILL)


def test_a_mode_is_drawn_as_its_displacements():
    result = sl.stability(HUMPED, MILL, cycle(6))
    rotation = int(np.flatnonzero(result.eigenvalues == 0)[0])
    arrows = sl.plot.mode(result, rotation).collections[-1]
    drawn = np.column_stack([arrows.U, arrows.V])
    np.testing.assert_allclose(drawn, drawn[0, 1] / MILL.velocity[0, 1] * MILL.velocity, atol=1e-9)
    ax = sl.plot.mode(result)
    assert (ax.get_title("left") or ax.get_title()).startswith("λ = −0.0445")
    with pytest.raises(ValueError, match="index"):
        sl.plot.mode(result, 24)
