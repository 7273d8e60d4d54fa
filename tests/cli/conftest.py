"""Running the command in this process."""

import json

from nonlocal_dolfinx.cli import main

import pytest


@pytest.fixture
def command(tmp_path, capsys, monkeypatch):
    """Solves a problem file in `tmp_path`; gives the JSON, or with `fails` the error's line."""
    monkeypatch.chdir(tmp_path)

    def command(text, *options, fails=False):
        (tmp_path / "a.toml").write_text(text)
        code, (out, err) = main(["solve", "a.toml", "--json", *options]), capsys.readouterr()
        assert code == fails, err
        return err.splitlines()[-1] if fails else json.loads(out)

    return command
