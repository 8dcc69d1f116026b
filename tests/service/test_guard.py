import base64

import pytest
from click.testing import CliRunner

from seqaccess import InputError
from seqaccess.cli.main import main
from seqaccess.service.http.guard import Guard
from seqaccess.service.http.listener import listen
from seqaccess.service.http.refusal import Refusal
from seqaccess.service.options import ServeOptions
from seqaccess.service.settings import Setup
from tests.service.puppets import SEEN, TWO

TARGETS = ("/v1/access/a", "/v1/explain/a", "/metrics", "/", "/healthz")


async def codes(gateway, headers):
    return [(await gateway.ask(target, headers=headers)).code for target in TARGETS]


async def test_a_token(serve):
    gateway = await serve(f'{TWO}[serve]\ntoken = "sesame"')
    password = base64.b64encode(b"anyone:sesame").decode()
    for wrong in ("", "Bearer", "Bearer sesam", "Bearer é", "sesame", "Basic é", "Basic sesame"):
        assert await codes(gateway, {"Authorization": wrong}) == [401, 401, 401, 401, 200]
    assert await codes(gateway, {"Authorization": f"Basic {password}"}) == [401, 401, 200, 200, 200]
    assert SEEN == []
    assert await codes(gateway, {"Authorization": "bearer sesame", "Host": "any.test"}) == [200] * 5
    challenges = [(await gateway.ask(t)).headers["WWW-Authenticate"] for t in ("/", TARGETS[0])]
    assert [challenge.split()[0] for challenge in challenges] == ["Basic", "Bearer"]


async def test_without_a_token_a_rebound_name_gets_nothing(serve):
    gateway = await serve(f'{TWO}[serve]\nallowed_hosts = ["Cache.Test"]')
    for host in ("other.test:8080", "localhost.other.test", "127.0.0.1.other.test") * 2:
        assert await codes(gateway, {"Host": host}) == [403, 403, 403, 403, 200]
    for host in ("localhost", "LOCALHOST:80", "127.0.0.1:1", "[::1]:8080", "[::1]", "cache.test."):
        assert await codes(gateway, {"Host": host}) == [200] * 5


@pytest.mark.parametrize(
    ("headers", "code"),
    [
        ({"Origin": "http://other.test"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://localhost:1", "Host": "localhost:2"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Origin": "http://localhost:2", "Host": "localhost:2"}, 200),
        ({"Sec-Fetch-Site": "none"}, 200),
    ],
)
async def test_without_a_token_other_sites_cannot_spend(serve, headers, code):
    gateway = await serve()
    for method in ("GET", "POST"):
        assert (await gateway.ask("/v1/access/a", method, headers=headers)).code == code
    assert len(SEEN) == (2 if code == 200 else 0)
    assert (await gateway.ask("/", headers=headers)).code == 200


def test_after_opting_out_any_name_will_do_unless_some_are_listed():
    exposed = {"host": "0.0.0.0", "allow_unauthenticated": True}
    Guard(ServeOptions(**exposed)).admit_call({"Host": "gateway:8080"})
    with pytest.raises(Refusal, match="allowed_hosts"):
        Guard(ServeOptions(**exposed, allowed_hosts=["a"])).admit_call({"Host": "gateway:8080"})


@pytest.mark.parametrize(
    ("table", "flags", "words"),
    [
        ('host = "0.0.0.0"', {}, "opt out"),
        ('host = "::"', {}, "opt out"),
        ("", {"host": "gateway.test"}, "opt out"),
        ('host = "0.0.0.0"\ntoken = "${UNSET_TOKEN:-}"', {}, "not empty"),
        ('token = "two secrets"', {}, "without spaces"),
        ('host = "127.0.0.1:80"', {}, "no scheme, port"),
        ("prot = 1", {}, "did you mean 'port'"),
        ("port = true", {}, "port: should be a number"),
        ("max_body = -1", {}, "max_body: should be a number, 0 or more"),
        ("workers = 0", {}, "workers"),
    ],
)
def test_bad_settings(tmp_path, table, flags, words):
    (path := tmp_path / "a.toml").write_text(f"{TWO}[serve]\n{table}")
    with pytest.raises(InputError, match=f"a.toml: serve.*{words}") as raised:
        Setup.read(str(path), flags)
    assert "secrets" not in str(raised.value)


def test_a_reload_cannot_take_the_token_from_an_exposed_gateway(tmp_path):
    (path := tmp_path / "a.toml").write_text(f'{TWO}[serve]\nhost = "0.0.0.0"\ntoken = "a"')
    setup = Setup.read(str(path), {})
    path.write_text(TWO)
    with pytest.raises(InputError, match="opt out"):
        setup.reread()


def test_a_port_in_use(tmp_path):
    (path := tmp_path / "a.toml").write_text(TWO)
    with listen("127.0.0.1", 0) as taken:
        port = str(taken.getsockname()[1])
        result = CliRunner().invoke(main, ["serve", str(path), "--port", port])
    assert result.exit_code == 2
    assert f"127.0.0.1 port {port}: Address already in use" in result.output
