"""The compiled searches read XLA's structs as its header lays them out, and check each buffer."""

import subprocess

import jax
import numpy as np
import pytest

import swarmlab as sl
from swarmlab.neighbours.search import ffi, kernels


def place(struct, field):
    return f"offsetof(XLA_FFI_{struct}, {field})"


def test_the_offsets_are_those_of_jaxlibs_header():
    words = {
        place("CallFrame", "extension_start"): ffi._EXTENSION,
        place("CallFrame", "args"): ffi._ARGUMENTS,
        place("CallFrame", "rets"): ffi._RESULTS,
        place("Args", "size"): ffi._COUNT,
        place("Rets", "size"): ffi._COUNT,
        place("Args", "args"): ffi._BUFFERS,
        place("Rets", "rets"): ffi._BUFFERS,
        place("Buffer", "dtype"): ffi._TYPE,
        place("Buffer", "data"): ffi._DATA,
        place("Buffer", "rank"): ffi._RANK,
        place("Buffer", "dims"): ffi._SHAPE,
        place("Extension_Base", "type"): ffi._KIND,
        place("Metadata_Extension", "metadata"): ffi._METADATA,
        place("Metadata", "api_version.major_version"): ffi._VERSION_FIELD,
    }
    facts = {name: 8 * number for name, number in words.items()} | {
        place("Metadata", "api_version.minor_version"): 8 * ffi._VERSION_FIELD + 4,
        "sizeof(XLA_FFI_DataType)": 4,
        "XLA_FFI_Extension_Metadata": ffi._ASKS_FOR_VERSION,
        "XLA_FFI_DataType_PRED": ffi._BOOL,
        "XLA_FFI_DataType_S32": ffi._INT32,
        "XLA_FFI_DataType_F64": ffi._FLOAT64,
        "XLA_FFI_API_MAJOR": ffi._VERSION[0],
    }

    def complaints(facts):
        lines = [f'static_assert({name} == {value}, "{name}");' for name, value in facts.items()]
        source = "\n".join(['#include "xla/ffi/api/c_api.h"', *lines])
        command = ["c++", "-fsyntax-only", "-w", "-I", jax.ffi.include_dir(), "-x", "c++", "-"]
        return subprocess.run(command, input=source, text=True, capture_output=True).stderr

    assert complaints(facts) == ""
    assert "static assert" in complaints({place("Buffer", "data"): 0}).replace("_", " ")


@pytest.mark.parametrize(
    "change",
    [None, "single precision", "three axes", "few settings", "narrow rows", "short hull"],
)
def test_a_buffer_of_the_wrong_type_or_size_is_not_touched(change):
    state = sl.State(np.random.default_rng(0).uniform(0, 20, (400, 2)))
    rule = sl.neighbours.Within(1.0)
    settings = np.array([1.0, -1, 1, 0, 0, 0])
    rows = len(rule.search(state, None).own)
    position = np.c_[state.position, state.position[:, 0]] if change == "three axes" else None
    position = state.position if position is None else position
    results = [
        jax.ShapeDtypeStruct((rows,), "int32"),
        jax.ShapeDtypeStruct((rows, 1 if change == "narrow rows" else kernels.ROW), "int32"),
        jax.ShapeDtypeStruct((3 if change == "short hull" else 400,), "bool"),
        jax.ShapeDtypeStruct((), "bool"),
    ]
    found = jax.ffi.ffi_call(ffi._target(ffi.within, 2), results)(
        position.astype("float32" if change == "single precision" else float),
        settings[:2] if change == "few settings" else settings,
    )[-1]
    assert found == (change is None)
