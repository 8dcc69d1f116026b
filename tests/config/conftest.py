import sys

import pytest

from seqaccess.config.loader import load_config

MINE = """
from seqaccess import Adapter, Hit
from seqaccess.plugin import Observer, hookimpl

seen = []

async def fetch(request, timeout):
    return Hit(request.key)

class Shelf(Adapter):
    def __init__(self, size: int = 3, copy=None, delay=0):
        self.size, self.copy, self.delay = size, copy, delay

    async def access(self, request, timeout):
        return Hit(self.size)

class Fussy(Shelf):
    def __init__(self, token, **others):
        raise ValueError(f"{token!r} and {others} won't do")

class Tagger(Observer):
    def __init__(self, tag="plain"):
        self.tag = tag

    async def observe(self, outcome):
        seen.append((self.tag, outcome.key))

shelf = Shelf(7)

@hookimpl
def seqaccess_adapters():
    return {"shelf": Shelf}
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Loads text as a config that has the module `mine` beside it."""
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "mine.py").write_text(MINE)

    def load(text):
        (tmp_path / "a.toml").write_text(text)
        return load_config(tmp_path / "a.toml")

    yield load
    sys.modules.pop("mine", None)
