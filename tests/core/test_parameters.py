import dataclasses

import numpy as np
import pytest

from swarmlab.models import CristianiFrascaPiccoli


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("spacing", -1),
        ("spacing", float("nan")),
        ("spacing", "10"),
        ("spacing", None),
        ("spacing", [1, 2]),
        ("spacing", True),
        ("neighbours", 2.5),
        ("neighbours", 0),
        ("repulsion_angle", 361),
        ("box", 0),
    ],
)
def test_a_bad_parameter_is_named_with_its_value(name, value):
    with pytest.raises((ValueError, TypeError)) as error:
        CristianiFrascaPiccoli(**{name: value})
    assert name in str(error.value) and repr(value) in str(error.value)


def test_numbers_of_any_type_become_plain():
    model = CristianiFrascaPiccoli(spacing=np.int32(3), neighbours=np.float64(4))
    assert (type(model.spacing), type(model.neighbours)) == (float, int)


def test_replace_copies_checks_and_suggests():
    model = CristianiFrascaPiccoli(spacing=2)
    assert model.replace(noise=3) == CristianiFrascaPiccoli(spacing=2, noise=3)
    with pytest.raises(ValueError, match="Did you mean 'neighbours'"):
        model.replace(neighbors=3)
    with pytest.raises(ValueError, match="noise"):
        model.replace(noise=-1)
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.spacing = 1
