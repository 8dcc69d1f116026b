"""Redirects through the proxy port, and a mirror's addresses in other headers."""

import pytest

from tests.plugins.wire import reply
from tests.service.running import http_resource

TOP = 'timeout = 20\nplanner = "fixed"\n[resources.memory]\nadapter = "memory"\ncost = 0\n'
YEAR = "public, max-age=31536000, immutable"


@pytest.fixture
def redirecting(serve, wires):
    async def start(status, first, last, more=""):
        wires[0].answer = reply(status, b"moved", Location=f"{wires[1].url}/blob", **first)
        wires[1].answer = reply(200, b"blob", **last)
        return await serve(TOP + http_resource("hub", wires[0].port, more=more))

    return start


@pytest.mark.parametrize(
    ("status", "first", "last", "passed", "is_kept"),
    [
        (301, None, YEAR, YEAR, True),
        (302, None, YEAR, "max-age=0", False),
        (302, "max-age=60", YEAR, "max-age=60", True),
        (301, YEAR, "max-age=60", "max-age=60", True),
        (301, YEAR, None, "max-age=300", True),
        (302, "max-age=0, s-maxage=60", YEAR, "max-age=0, s-maxage=60", True),
        (307, "private, max-age=60", YEAR, "private, max-age=60, s-maxage=0", False),
        (308, "no-store", YEAR, "no-store, max-age=0", False),
    ],
)
async def test_the_strictest_of_a_chain_holds(redirecting, status, first, last, passed, is_kept):
    gateway = await redirecting(status, {"Cache_Control": first}, {"Cache_Control": last})
    got, again = await gateway.relay("/x"), await gateway.relay("/x")
    assert (got.body, got.headers["Cache-Control"]) == (b"blob", passed)
    assert (again.headers["Seqaccess-Resource"] == "memory") == is_kept


@pytest.mark.parametrize("personal", [{"Vary": "X-User"}, {"Set_Cookie": "a=1"}])
async def test_what_a_redirect_chose_for_one_caller_is_not_anothers(redirecting, personal):
    gateway = await redirecting(301, personal, {"Cache_Control": YEAR})
    await gateway.get("x")
    for user in ("ann", "bob"):
        got = await gateway.relay("/x", headers={"X-User": user})
        assert got.headers["Seqaccess-Resource"] == "hub"


async def test_a_redirects_own_headers_are_kept_unless_they_describe_it(redirecting):
    first = {"X_Commit": "1", "X_Both": "first", "ETag": '"r"', "Content_Type": "text/html"}
    gateway = await redirecting(302, first | {"Vary": "A"}, {"X_Both": "last", "Vary": "B"})
    got = (await gateway.relay("/x")).headers
    assert (got["X-Commit"], got.getall("X-Both"), got["Content-Length"]) == ("1", ["last"], "4")
    assert got.getall("Vary") == ["B", "A"]
    assert not {"ETag", "Content-Type", "Location"} & set(got)


async def test_redirects_can_be_left_to_the_caller(redirecting, wires):
    gateway = await redirecting(307, {}, {}, "follow_redirects = false")
    got = await gateway.relay("/x")
    assert (got.code, got.headers["Location"]) == (307, f"{wires[1].url}/blob")
    assert ((await gateway.get("x")).code, wires[1].seen) == (502, [])


async def test_a_location_outside_ascii_is_followed_byte_for_byte(serve, wires):
    wires[0].answer = reply(302, Location=f"{wires[1].url}/é \udce9?s=a%2Fb")
    await (await serve(http_resource("hub", wires[0].port))).relay("/x")
    assert wires[1].seen[0].target == "/%C3%A9%20%E9?s=a%2Fb"


@pytest.mark.parametrize(
    ("name", "sent", "seen"),
    [
        ("Set-Cookie", "a=1; Path=/repo; HttpOnly", "a=1; Path=/; HttpOnly"),
        ("Set-Cookie", "path=/repo; path=/repo/x; Domain=mirror.example", "path=/repo; path=/x"),
        ("Set-Cookie", "a=1; Path=/", "a=1; Path=/"),
        ("Set-Cookie", "a=1; Path=/repository", "a=1; Path=/repository"),
        ("Link", '<{url}/repo/a?p=2>; title="</repo/>", <b>', '</a?p=2>; title="</repo/>", </b>'),
        ("Link", "<https://other.example>, <urn:x>", "<https://other.example>, <urn:x>"),
        ("Content-Location", "/repo/caf\udce9", "/caf\udce9"),
    ],
)
async def test_a_mirrors_prefix_is_taken_off(serve, wires, name, sent, seen):
    wires[0].answer = reply(**{name: sent.format(url=wires[0].url)})
    gateway = await serve(http_resource("a", wires[0].port, path="/repo"))
    assert (await gateway.relay("/list")).headers[name] == seen
