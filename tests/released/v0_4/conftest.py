import json
import sys
from importlib.metadata import entry_points

import pytest


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs the installed command with `--json`, in this process and an empty folder.

    It returns the JSON, or None after bad input. `codes` are the exit codes that are accepted.
    """
    monkeypatch.chdir(tmp_path)
    (script,) = entry_points(group="console_scripts", name="epiecon")

    def call(line, *more, codes=(0,)):
        monkeypatch.setattr(sys, "argv", ["epiecon", *line.split(), *map(str, more), "--json"])
        try:
            script.load()()
            code = 0
        except SystemExit as stop:
            code = stop.code or 0
        out, err = capsys.readouterr()
        assert code in codes, err
        if code == 2:
            return None
        content = json.loads(out)
        assert (code == 1) == (content.get("status") == "not converged")
        return content

    return call
