import os
import subprocess
import sys

import numpy as np
import pytest

from markovia import _native


def indices(*values):
    return np.array(values, dtype=np.int32)


@pytest.mark.parametrize(
    ("first", "columns"), [((0, 2), (0,)), ((0, 1), (1,)), ((0, 1), (-1,)), ((1, 1), (0,)), ((), (0,))]
)
def test_a_matrix_is_checked(first, columns):
    with pytest.raises(ValueError, match=r"offsets|range"):
        _native.Matrix(indices(*first), indices(*columns), np.ones(1), 1)


def test_a_sweep_is_checked():
    pairs = _native.Pairs(
        indices(0, 1), _native.Matrix(indices(0, 1), indices(0), np.ones(1), 1), np.ones(1), 0.5
    )
    with pytest.raises(ValueError, match="one value per state"):
        pairs.follow(np.ones(2), np.ones(1), indices(0), 0, 1)
    with pytest.raises(ValueError, match="out of range"):
        pairs.follow(np.ones(1), np.ones(1), indices(0), 0, 2)


def test_the_portable_path_solves_too():
    script = (
        "import markovia as mv; from markovia import _native; assert not _native.uses_avx2();"
        "print(mv.solve(mv.problems.tiger(), tolerance=1e-6).lower,"
        "      mv.solve(mv.MDP([[[.5, .5], [.5, .5]]], [0, 1], discount=.9)).lower)"
    )
    out = subprocess.check_output([sys.executable, "-c", script], env=os.environ | {"MARKOVIA_PORTABLE": "1"})
    assert list(map(float, out.split())) == pytest.approx([19.371368, 5], abs=2e-6)
