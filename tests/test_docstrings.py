"""Every public function explains its arguments and its result, and every example runs."""

import doctest
import inspect
import re
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import swarmlab as sl

LINES = (Path(__file__).parent / "public.txt").read_text(encoding="utf-8").splitlines()
NAMES = [match[0] for line in LINES if (match := re.match(r"swarmlab\.[\w.]+(?=\()", line))]
MAIN = "simulate advance sweep stability find_formation read_tracks fit compare parameter State"


def found(name):
    return eval(name, {"swarmlab": sl})


@pytest.mark.parametrize("name", [name for name in NAMES if inspect.isroutine(found(name))])
def test_a_function_explains_its_arguments_and_its_result(name):
    text, signature = inspect.getdoc(found(name)), inspect.signature(found(name))
    assert text
    arguments = text.partition("Args:")[2].partition("Example:")[0]
    entries = re.findall(r"^    ([\w, *]+):", arguments, re.M)
    explained = {word for entry in entries for word in re.findall(r"\w+", entry)}
    assert set(signature.parameters) - {"self"} == explained
    if signature.return_annotation not in (None, "None"):
        assert "Returns:" in text


@pytest.mark.parametrize("name", MAIN.split())
def test_the_main_ones_have_an_example(name):
    assert ">>>" in inspect.getdoc(getattr(sl, name))


@pytest.mark.parametrize("name", [n for n in NAMES if ">>>" in (found(n).__doc__ or "")])
def test_an_example_prints_what_it_says(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"sl": sl, "np": np, "pd": pd, "jax": jax, "jnp": jax.numpy}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(found(name)), names, name, None, 0)
    assert not doctest.DocTestRunner().run(example).failed
