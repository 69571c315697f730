import re
import subprocess
import sys
from pathlib import Path

import pytest

import markovia as mv
from tests.surface import pinned, public_names, surface


@pytest.mark.parametrize("package", [mv, mv.learning])
def test_type_checkers_see_the_public_names(package):
    stub = Path(package.__file__).with_suffix(".pyi").read_text()
    assert sorted(re.findall(r" as (\w+)", stub)) == sorted(package.__all__)


def test_the_public_surface_is_the_pinned_one():
    now, before = surface(), pinned()
    assert not before - now, "these are promised to users"
    assert not now - before, "make these private, or pin them with `python -m tests.surface`"


def test_every_public_name_is_documented():
    page = (Path(__file__).parent.parent / "docs" / "api.md").read_text()
    for name, item in public_names():
        assert item.__doc__, name
        assert f"`{name.rpartition('.')[2]}`" in page


@pytest.mark.parametrize(
    ("module", "extra", "code"),
    [
        ("openpyxl", "tables", "mv.save(world, 'model.xlsx')"),
        ("pyarrow", "tables", "open('log', 'w').write('PAR1'); mv.load_log('log')"),
        ("sklearn", "learn", "mv.solve(mv.problems.tiger(), 'neural')"),
        ("gymnasium", "gym", "mv.problems.mountain_car()"),
        ("matplotlib", "plot", "mv.views.plot_grid(world, mv.solve(world).policy)"),
        ("distributed", "cluster", "from markovia.cli.cluster import *; executor_for('').__enter__()"),
    ],
)
def test_a_missing_extra_says_what_to_install(module, extra, code, tmp_path):
    start = f"import sys; sys.modules[{module!r}] = None; import markovia as mv; world = mv.problems.four_by_three()"
    failed = subprocess.run(
        [sys.executable, "-c", f"{start}; {code}"], cwd=tmp_path, capture_output=True, text=True
    )
    assert re.search(rf"MarkoviaError: this needs {module}.*pip install .*\[{extra}\]", failed.stderr)


def test_a_small_solve_imports_nothing_heavy():
    script = "import sys, markovia.cli, markovia as mv; mv.solve(mv.problems.tiger()); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"scipy.linalg", "scipy.optimize", "scipy.sparse.linalg", "rich.console", "pydantic"} & set(
        loaded
    )
