import re
import subprocess
import sys
from pathlib import Path

import markovia as mv


def test_type_checkers_see_the_public_names():
    stub = Path(mv.__file__).with_suffix(".pyi").read_text()
    assert sorted(re.findall(r" as (\w+)", stub)) == sorted(mv.__all__)
    assert all(getattr(mv, name).__doc__ for name in mv.__all__)


def test_a_small_solve_imports_nothing_heavy():
    script = "import sys, markovia.cli, markovia as mv; mv.solve(mv.problems.tiger()); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"scipy.linalg", "scipy.optimize", "scipy.sparse.linalg", "rich.console", "pydantic"} & set(
        loaded
    )
