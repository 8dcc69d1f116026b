"""Servers that someone else wrote, each fresh for its test."""

import pytest

from tests.interop.servers import memcached_server, redis_server


@pytest.fixture
def redis(tmp_path):
    with redis_server(tmp_path) as server:
        server.url = f"redis://127.0.0.1:{server.port}/0"
        yield server


@pytest.fixture
def memcached(tmp_path):
    with memcached_server(tmp_path) as server:
        server.url = f"memcached://127.0.0.1:{server.port}"
        yield server
