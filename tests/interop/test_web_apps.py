"""The apps of docs/embedding.md, under the servers that their readers would use."""

import json
import re
import sys
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
import redis as redis_py
from aiohttp.test_utils import TestClient, TestServer

from tests.interop.servers import HOST, Server, eventually

PAGE = (Path(__file__).parents[2] / "docs/embedding.md").read_text()
FASTAPI, FLASK, AIOHTTP, DJANGO = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
DB = """
import json, pathlib

def load(key):
    with open("loads", "a") as loads:
        loads.write(key)
    return json.loads(pathlib.Path(key).read_text())

def save(key, user):
    pathlib.Path(key).write_text(json.dumps(user))
"""
DJANGO_PROJECT = """
import django
from django.conf import settings
from django.core.management import call_command
from django.core.wsgi import get_wsgi_application
from django.urls import path

FAST = {"init_command": "PRAGMA synchronous=OFF"}
settings.configure(
    ALLOWED_HOSTS=["*"],
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": "db", "OPTIONS": FAST}},
    INSTALLED_APPS=["django.contrib.auth", "django.contrib.contenttypes"],
    ROOT_URLCONF=__name__,
)
app = get_wsgi_application()
import views

urlpatterns = [path("<name>", views.profile)]
call_command("migrate", verbosity=0)
views.User.objects.bulk_create(views.User(username=n, email=f"{n}@x.test") for n in range(20))
django.db.connections.close_all()
"""
UVICORN = ["uvicorn", "app:app", "--host", HOST, "--port", "{port}"]
GUNICORN = ["gunicorn", "app:app", "--preload", "--threads", 4, "--bind", HOST + ":{port}"]


@pytest.mark.parametrize(
    ("code", "command"), [(FASTAPI, UVICORN), (FLASK, GUNICORN)], ids=["FastAPI", "Flask"]
)
async def test_three_tiers_are_read_through_and_invalidated(code, command, redis, tmp_path):
    assert sum(bool(line) and "import " not in line for line in code.splitlines()) <= 15
    code = code.replace("redis://127.0.0.1", redis.url).replace('"5s"', '"1h"')
    (tmp_path / "app.py").write_text(code.replace("coalesce=True", "coalesce=True, timeout=30"))
    (tmp_path / "db.py").write_text(DB)
    server = Server([sys.executable, "-m", *command], tmp_path, install="", env={"HOME": tmp_path})

    def call(method, user=None):
        url, body = f"http://{HOST}:{server.port}/users/7", user and json.dumps(user).encode()
        request = urllib.request.Request(url, body, {"Content-Type": "application/json"})
        request.method = method
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as reply:
            return json.loads(reply.read() or "null")

    with server, redis_py.Redis.from_url(redis.url) as client:
        for version in (1, 2):
            call("PUT", user := {"name": "Zoë", "version": version})
            assert call("GET") == user
            assert json.loads(await eventually(lambda: client.get("users:7"))) == user
        redis.kill()
        loads = (tmp_path / "loads").read_text()
        assert [call("GET") for _ in range(5)] == [user] * 5
        assert (tmp_path / "loads").read_text() == loads == "77"
        call("PUT", user := {"name": "saved while Redis is down"})
        assert call("GET") == user


def test_django_queries_in_views_and_loaders_under_gevent(tmp_path):
    (tmp_path / "app.py").write_text(DJANGO_PROJECT)
    (tmp_path / "views.py").write_text(DJANGO.replace("cost=30)]", "cost=30)], timeout=30"))
    command = ["gunicorn", "app:app", "-k", "gevent", "--bind", HOST + ":{port}"]
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def get(name):
        with direct.open(f"http://{HOST}:{server.port}/{name}", timeout=60) as reply:
            return json.load(reply)

    server = Server([sys.executable, "-m", *command], tmp_path, install="", env={"HOME": tmp_path})
    with server, ThreadPoolExecutor(10) as pool:
        names = [*range(20)] * 2
        assert list(pool.map(get, names)) == [{"email": f"{n}@x.test", "users": 20} for n in names]
        server.process.terminate()
        assert server.process.wait(60) == 0 and "Traceback" not in server.output()


@pytest.mark.parametrize(
    ("origin", "statuses"),
    [
        ({"name": "Zoë"}, [200, 200]),
        (None, [404, 404]),
        (OSError("down"), [502, 502]),
    ],
)
async def test_the_handler_says_404_only_of_an_absent_key(monkeypatch, origin, statuses):
    monkeypatch.setitem(sys.modules, "db", SimpleNamespace(load=Mock(side_effect=[origin] * 2)))
    exec(AIOHTTP.replace("=True)]", "=True)], timeout=30"), page := {"__name__": "app"})
    async with TestClient(TestServer(page["app"])) as client:
        replies = [await client.get(f"/users/{key}") for key in "ab"]
        assert [reply.status for reply in replies] == statuses
        assert not replies[0].ok or await replies[0].json() == origin
