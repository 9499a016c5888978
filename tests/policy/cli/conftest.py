import json
from dataclasses import dataclass
from pathlib import Path

import pytest

from policy.cli import main


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        """The whole of stdout as strict JSON."""
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=lambda word: pytest.fail(f"{word} in JSON"))

    @property
    def error(self):
        """The one line of a failure."""
        assert self.status != 0
        assert self.out == ""
        [line] = self.err.splitlines()
        assert line.startswith("expfam: error: ")
        return line


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder, after writing `e.toml` and `t.csv` there if given."""
    monkeypatch.chdir(tmp_path)

    def call(*argv, toml=None, csv=None):
        for name, content in (("e.toml", toml), ("t.csv", csv)):
            if content is not None:
                Path(name).write_text(content, encoding="utf-8")
        status = main([str(word) for word in argv])
        return Outcome(status, *capsys.readouterr())

    return call
