"""The plugin of docs/writing-adapters.md, built, installed and used as its reader would."""

import os
import re
import runpy
import shlex
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from seqaccess.testing import check_adapter

PAGE = (Path(__file__).parents[2] / "docs/writing-adapters.md").read_text()
FILES = dict(re.findall(r"```\w+\n# (\S+)\n(.*?)```", PAGE, re.DOTALL))
INSTALL, FILL, GET = map(
    shlex.split, re.search(r"```sh\n(.*?)\n```", PAGE, re.DOTALL)[1].split("\n")
)


@pytest.fixture
def folder(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    with closing(sqlite3.connect(tmp_path / FILL[1])) as db:
        db.executescript(f"{FILL[2]}; INSERT INTO items VALUES ('farewell', 'bye')")
    return tmp_path


def test_the_package_is_under_40_lines():
    package = [text for name, text in FILES.items() if name.startswith("seqaccess-sqlite/")]
    assert len(package) == 2
    assert sum(text.count("\n") for text in package) < 40


def test_once_installed_it_serves_a_config(folder):
    def run(*command):
        return subprocess.run(
            [sys.executable, "-m", *command],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(folder / "site")},
            capture_output=True,
            text=True,
        )

    assert "unknown adapter 'sqlite'" in run(*GET).stderr
    offline = ("--no-index", "--no-build-isolation", "--no-cache-dir", "--target", "site")
    installed = run(*INSTALL, *offline)
    assert installed.returncode == 0, installed.stderr
    served = run(*GET)
    assert (served.returncode, served.stdout.strip()) == (0, "hello"), served.stderr


async def test_its_adapter_passes_the_check(folder):
    adapter = runpy.run_path(folder / "seqaccess-sqlite/seqaccess_sqlite.py")["Sqlite"]
    hits = {"greeting": "hello", "farewell": "bye"}
    await check_adapter(
        adapter(path=folder / "shelf.db"), hits=hits, misses=["' OR 1 --"], timeout=30
    )
