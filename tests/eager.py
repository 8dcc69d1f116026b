"""`pytest -p tests.eager` starts tasks eagerly on every loop of asyncio's. It needs Python 3.12."""

import asyncio

import pytest


@pytest.fixture(autouse=True)
def eager_tasks(monkeypatch):
    usual = asyncio.BaseEventLoop.__init__

    def eager(loop):
        usual(loop)
        loop.set_task_factory(asyncio.eager_task_factory)

    monkeypatch.setattr(asyncio.BaseEventLoop, "__init__", eager)
