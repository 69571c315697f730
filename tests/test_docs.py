import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# These install and test the project, so CI runs them and this file cannot.
OUTSIDE = ("make ", "pip ")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def shell(line):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return subprocess.check_output(line, shell=True, text=True, env=os.environ | {"PATH": path})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), page, "exec"), {})
    for line in "".join(blocks(page, "sh")).splitlines():
        assert line.startswith(OUTSIDE) or shell(line)
    for session in blocks(page, "console"):
        command, _, output = session.removeprefix("$ ").partition("\n")
        assert shell(command) == output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for target, section in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text(encoding="utf-8")):
        other = page.parent / target if target else page
        assert other.exists()
        if section:
            headings = re.findall(r"^#+ (.*)", other.read_text(encoding="utf-8"), re.M)
            assert section in {re.sub(r"[^\w -]", "", x).lower().replace(" ", "-") for x in headings}
