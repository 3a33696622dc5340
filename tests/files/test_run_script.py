"""./run, with stand-ins for Python that install nothing."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

# Like the real venv module, it keeps an existing bin/python unless it is told to clear it.
PYTHON = """#!/bin/sh
case "$*" in
    *version_info*) exit {too_old} ;;
    -c*) echo {name} ;;
    "-m venv --clear"*) rm -rf "$4"; mkdir -p "$4/bin"; cp "$0" "$4/bin/python" ;;
    "-m venv"*) mkdir -p "$3/bin"; [ -e "$3/bin/python" ] || cp "$0" "$3/bin/python" ;;
    "-m pip"*) exit {pip_fails} ;;
    *) echo {name} ;;
esac
"""


@pytest.mark.skipif(os.name == "nt", reason="needs bash")
def test_a_failed_build_does_not_stick(tmp_path):
    shutil.copy(Path(__file__).parents[2] / "run", tmp_path)
    (tmp_path / "pyproject.toml").write_text("first")
    for name, too_old, pip_fails in [("old", 1, 1), ("python3", 0, 1), ("good", 0, 0)]:
        (tmp_path / name).write_text(PYTHON.format(name=name, too_old=too_old, pip_fails=pip_fails))
        (tmp_path / name).chmod(0o755)

    def run(python=""):
        environment = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "PYTHON": python}
        command = [tmp_path / "run", "python"]
        return subprocess.run(command, env=environment, capture_output=True, text=True)

    assert "PYTHON=" in run("old").stderr
    assert run().returncode == 1 and (tmp_path / ".venv").is_dir()
    assert run("good").stdout == "good\n"
    (tmp_path / ".venv" / "added").touch()
    (tmp_path / "pyproject.toml").write_text("second")
    assert run().stdout == "good\n" and (tmp_path / ".venv" / "added").exists()
