"""git, boto3 and uv through the proxy port, each behind a resource that lacks what they ask for."""

import asyncio
import base64
import os
import subprocess
import sys

import pytest

from tests.interop import repositories
from tests.interop.servers import find_program, missing, nginx_server
from tests.plugins.wire import reply
from tests.service.running import http_resource
from tests.service.test_real_clients import run

AUTHORITY = "authoritative = true\npass_credentials = true"
LOGIN = "Basic " + base64.b64encode(b"me:sesame").decode()


def behind_misses(wires, port, path="", more=AUTHORITY):
    top = 'timeout = 30\nplanner = "fixed"\n[resources.memory]\nadapter = "memory"\ncost = 0\n'
    return top + http_resource("empty", wires[0].port) + http_resource("up", port, 9, path, more)


def git_host(root):
    """git's own server program, behind a password."""

    def answer(seen):
        if seen.headers.get("authorization") != LOGIN:
            return reply(401, WWW_Authenticate='Basic realm="git"')
        path, _, query = seen.target.partition("?")
        env = {"PATH": os.environ["PATH"], "GIT_PROJECT_ROOT": root, "GIT_HTTP_EXPORT_ALL": "1"}
        env |= {"PATH_INFO": path, "QUERY_STRING": query, "REQUEST_METHOD": seen.method}
        env |= {"CONTENT_TYPE": seen.headers.get("content-type", ""), "REMOTE_USER": "me"}
        said = subprocess.check_output(["git", "http-backend"], input=seen.body, env=env)
        head, _, body = said.partition(b"\r\n\r\n")
        return reply(200, body, **dict(line.split(": ", 1) for line in head.decode().split("\r\n")))

    return answer


@pytest.mark.parametrize("has_moved", [False, True])
async def test_git_clones_and_pushes_with_a_password(serve, wires, tmp_path, has_moved):
    git = [find_program("git", "apt-get install git"), "-c", "user.name=A", "-c", "user.email=a@b"]
    (tmp_path / ".netrc").write_text("machine 127.0.0.1 login me password sesame\n")
    await run(tmp_path, *git, "init", "--bare", "project")
    wires[1].answer = git_host(tmp_path)
    wires[2].answer = lambda seen: reply(307, Location=wires[1].url + seen.target)
    settings = f"{AUTHORITY}\nfollow_redirects = false"
    gateway = await serve(behind_misses(wires, wires[1 + has_moved].port, more=settings))
    url = f"{gateway.proxy}/project"
    await run(tmp_path, *git, "clone", url, "first")
    await run(tmp_path, *git, "-C", "first", "commit", "--allow-empty", "-m", "the news")
    await run(tmp_path, *git, "-C", "first", "push", "origin", "HEAD")
    await run(tmp_path, *git, "clone", url, "second")
    assert "the news" in await run(tmp_path, *git, "-C", "second", "log")


async def test_boto3_sees_the_stores_own_errors(serve, wires, monkeypatch):
    try:
        import boto3
        from moto.server import ThreadedMotoServer
    except ImportError:
        missing("boto3 or moto", 'pip install ".[dev]"')
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"):
        monkeypatch.setenv(name, os.devnull)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")

    def use(url):
        keys = {"aws_access_key_id": "a", "aws_secret_access_key": "b", "region_name": "us-east-1"}
        s3, place = boto3.Session(**keys).client("s3", endpoint_url=url), {"Bucket": "bucket"}
        with pytest.raises(s3.exceptions.NoSuchBucket):
            s3.list_objects_v2(**place)
        s3.create_bucket(**place)
        place["Key"] = "a b+é/c"
        with pytest.raises(s3.exceptions.NoSuchKey):
            s3.get_object(**place)
        s3.put_object(**place, Body=b"0123456789", Metadata={"note": "kept"})
        assert s3.head_object(**place)["Metadata"] == {"note": "kept"}
        assert s3.get_object(**place, Range="bytes=7-")["Body"].read() == b"789"
        with pytest.raises(s3.exceptions.ClientError, match="PreconditionFailed"):
            s3.put_object(**place, Body=b"other", IfNoneMatch="*")

    store = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    store.start()
    try:
        gateway = await serve(behind_misses(wires, store.get_host_and_port()[1]))
        await asyncio.to_thread(use, gateway.proxy)
    finally:
        store.stop()


async def test_uv_installs_from_a_mirror_and_then_from_the_cache_alone(serve, wires, tmp_path):
    try:
        from uv import find_uv_bin
    except ImportError:
        missing("uv", 'pip install ".[dev]"')
    repositories.python_index(root := tmp_path / "index", b"content")

    async def install(folder):
        flags = f"--no-config --no-cache --index-url {gateway.proxy}/simple --target {folder}"
        flags += f" --python {sys.executable} --no-python-downloads sample"
        await run(tmp_path, find_uv_bin(), "pip", "install", *flags.split())
        return (tmp_path / folder / "sample/content").read_bytes()

    with nginx_server(tmp_path, f"root {root}; types {{ text/html html; }}") as mirror:
        gateway = await serve(behind_misses(wires, mirror.port))
        assert await install("first") == b"content"
    assert await install("second") == b"content"
