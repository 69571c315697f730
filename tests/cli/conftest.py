import json
from types import SimpleNamespace

import pytest

from markovia.cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run the command in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        with pytest.raises(SystemExit) as end:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        fields = json.loads(out) if "--json" in arguments and out else None
        return SimpleNamespace(status=end.value.code, out=out, err=err, json=fields)

    return call
