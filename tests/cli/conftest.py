import json
import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest

from regiongraph.cli import main


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run the command line in this process, in a folder that holds the example models."""
    for example in (Path(__file__).parents[2] / "examples").glob("*.*"):
        shutil.copy(example, tmp_path)
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code, *capsys.readouterr())

    return run
