"""What goes into an Interest, and what is made of the answer."""

import hashlib

import pytest
from ndn.encoding import Component, ContentType
from ndn.security import HmacSha256Signer, NullSigner
from ndn.security.validator.known_key_validator import HmacChecker

from seqaccess import Agent, InputError, Miss, Request, Resource, ResourceError
from seqaccess.config.loader import load_config
from seqaccess.testing import check_adapter
from seqaccess_plugins.adapters.ndn import NdnAdapter
from tests.plugins.adapters.ndn.neighbour import DIGEST, Neighbour, data, echo, element

TRUSTED = HmacSha256Signer("/key", b"secret")
FORGED = HmacSha256Signer("/key", b"guess")
trusts_the_key = HmacChecker.from_key("/key", b"secret")


async def fetch(adapter, key="a", **fields):
    return await adapter.access(Request(key, **fields), 30)


async def test_options_and_the_timeout_reach_the_interest(neighbour, connect):
    neighbour.script = echo
    await fetch(connect())
    await fetch(connect(prefix="ndn:/video/", must_be_fresh=True, can_be_prefix=True, hop_limit=1))
    seen = [
        (i.uri, i.parameters.must_be_fresh, i.parameters.can_be_prefix, i.parameters.hop_limit)
        for i in neighbour.interests
    ]
    assert seen == [("/a", False, False, None), ("/video/a", True, True, 1)]
    assert all(20_000 < i.parameters.lifetime <= 30_000 for i in neighbour.interests)


@pytest.mark.parametrize(
    ("key", "components"),
    [
        ("/a/b", [(8, b"a"), (8, b"b")]),
        ("", []),
        ("../a//", [(8, b".."), (8, b"a"), (8, b""), (8, b"")]),
        ("a b?#%41é\r\n", [(8, "a b?#%41é\r\n".encode())]),
        ("v=2/seg=256/32=metadata", [(54, b"\2"), (50, b"\1\0"), (32, b"metadata")]),
        ("seg=01/1=a/x=y=z", [(8, b"seg=01"), (8, b"1=a"), (8, b"x=y=z")]),
        ("seg=" + "9" * 20, [(8, b"seg=" + b"9" * 20)]),
    ],
)
async def test_any_key_stays_a_name_under_the_prefix(neighbour, connect, key, components):
    neighbour.script = echo
    await fetch(connect(prefix="/p"), key)
    assert neighbour.interests[0].name == [element(*c) for c in [(8, b"p"), *components]]


@pytest.mark.parametrize("key", ["", "localhost/nfd/faces/list", "é" * 4390, "/" * 10**6], ids=len)
async def test_a_key_that_cannot_be_asked_for_is_a_miss_and_is_not_sent(neighbour, connect, key):
    adapter, neighbour.script = connect(), echo
    assert await fetch(adapter, key) == Miss()
    await fetch(adapter)
    assert [interest.uri for interest in neighbour.interests] == ["/a"]


@pytest.mark.parametrize("size", [8790, 10**7])
async def test_a_payload_that_does_not_fit_is_refused(connect, size):
    with pytest.raises(ResourceError, match="don't fit in an Interest") as refusal:
        await fetch(connect(), payload=bytes(size))
    assert refusal.value.no_effect


def test_the_neighbour_is_not_blamed_for_such_a_payload():
    hint = NdnAdapter(face="tcp://127.0.0.1").hint(Request("a", bytes(9000)))
    assert (hint.context, hint.p) == ("too large", 0)


@pytest.mark.parametrize(
    ("options", "key", "context"),
    [
        ({"prefix": "/video"}, "cats/v=1/seg=7", "/video/cats"),
        ({"prefix": "/video/"}, "42", "/video"),
        ({}, "/news/today", "/news"),
        ({}, "42", "/"),
        ({"context_components": 2}, "a/b/c/d", "/a/b"),
        ({"context_components": 0, "prefix": "p"}, "a/b", "/p"),
    ],
)
def test_the_prefix_is_the_context(options, key, context):
    assert NdnAdapter(face="tcp://127.0.0.1", **options).hint(Request(key)).context == context


async def test_a_payload_travels_as_parameters_with_the_requests_id(neighbour, connect):
    neighbour.script = lambda interest: interest.reply(bytes(interest.payload).upper())
    assert (await fetch(connect(), "shout", payload=b"hi", id="r7")).value == b"HI"
    assert neighbour.interests[0].uri.startswith("/shout/id%3Dr7/params-sha256=")


async def test_can_be_prefix_takes_a_longer_name_and_tells_it(neighbour, connect):
    def script(interest):
        interest.send(data("/ab/v=1", b"another object"))
        interest.send(data("/a/v=3/seg=0", b"first", final_block_id=Component.from_segment(300)))

    neighbour.script = script
    value = (await fetch(connect(can_be_prefix=True))).value
    assert (value, value.name, value.final_segment) == (b"first", "/a/v=3/seg=0", 300)


async def test_an_implicit_digest_picks_one_packet(neighbour, connect):
    wanted, adapter = data("/a", b"wanted"), connect()
    key = f"a/sha256digest={hashlib.sha256(wanted).hexdigest()}"
    neighbour.script = lambda interest: interest.send(data("/a", b"other") + wanted)
    assert (await fetch(adapter, key)).value == b"wanted"
    assert neighbour.interests[0].uri == f"/{key}"
    neighbour.script = lambda interest: interest.nack(150)
    assert await fetch(adapter, key) == Miss()


@pytest.mark.parametrize("content", [b"", None])
async def test_empty_data_is_a_hit(neighbour, connect, content):
    neighbour.script = lambda interest: interest.reply(content)
    assert (await fetch(connect())).value == b""


async def test_no_route_and_a_producers_own_nack_are_misses(neighbour, connect):
    neighbour.script = lambda interest: interest.nack(150)
    assert await fetch(connect()) == Miss()
    neighbour.script = lambda interest: interest.reply(b"", content_type=ContentType.NACK)
    assert await fetch(connect()) == Miss()


@pytest.mark.parametrize(("reason", "word"), [(50, "congestion"), (100, "dupl"), (None, "no kn")])
async def test_other_nacks_are_errors(neighbour, connect, reason, word):
    neighbour.script = lambda interest: interest.nack(reason)
    with pytest.raises(ResourceError, match=word):
        await fetch(connect())


@pytest.mark.parametrize(
    ("wire", "cause"),
    [
        (data("/a", b"genuine").replace(b"genuine", b"altered"), "digest signature"),
        (element(6, data("/a", b"genuine")[2:-34]), "digest signature"),
        (element(6, element(7, element(8, b"a")) + element(0x14, b"\x18")), "malformed"),
    ],
)
async def test_damaged_data_is_an_error(neighbour, connect, wire, cause):
    neighbour.script = lambda interest: interest.send(wire)
    with pytest.raises(ResourceError, match=cause):
        await fetch(connect())


@pytest.mark.parametrize(
    ("options", "signer", "verified"),
    [
        ({}, DIGEST, "digest"),
        ({"require_verified": True}, DIGEST, "digest"),
        ({"validator": trusts_the_key, "require_verified": True}, TRUSTED, "validator"),
        ({"validator": lambda name, signature: True}, FORGED, "validator"),
    ],
)
async def test_data_says_what_verified_it(neighbour, connect, caplog, options, signer, verified):
    neighbour.script = lambda interest: interest.reply(b"x", signer=signer)
    assert (await fetch(connect(**options))).value.verified == verified
    assert not caplog.records


@pytest.mark.parametrize("signer", [FORGED, NullSigner(), None])
async def test_unverified_data_is_announced_once_or_refused(neighbour, connect, caplog, signer):
    adapter, neighbour.script = connect(), lambda interest: interest.reply(b"x", signer=signer)
    assert [(await fetch(adapter)).value.verified for _ in range(2)] == [None, None]
    assert caplog.text.count("is used unverified") == 1
    with pytest.raises(ResourceError, match="there is no validator"):
        await fetch(connect(require_verified=True))


@pytest.mark.parametrize("signer", [FORGED, DIGEST, None])
async def test_a_weaker_signature_does_not_get_past_a_validator(neighbour, connect, signer):
    neighbour.script = lambda interest: interest.reply(b"x", signer=signer)
    with pytest.raises(ResourceError, match="validator did not accept"):
        await fetch(connect(validator=trusts_the_key))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"face": "127.0.0.1:6363"}, "face: should be tcp://"),
        ({"face": "ws://127.0.0.1"}, "face: should be tcp://"),
        ({"face": "tcp://127.0.0.1:70000"}, "face: should be tcp://"),
        ({"face": "udp://127.0.0.1/video"}, "face: should be tcp://"),
        ({"face": "unix://"}, "face: should be tcp://"),
        ({"prefix": "/a/%zz"}, "prefix: '/a/%zz' is not an NDN name"),
        ({"hop_limit": 256}, "hop_limit"),
        ({"validator": "nowhere:check"}, "validator: cannot import 'nowhere:check'"),
        ({"validator": "math:pi"}, "validator: should be callable"),
        ({"mustbefresh": True}, "did you mean 'must_be_fresh'"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        NdnAdapter(**{"face": "tcp://127.0.0.1", **options})


@pytest.mark.parametrize("face", ["TCP4://127.0.0.1", "udp6://[::1]:6363/", "unix://nfd.sock"])
def test_options_can_be_validated_twice(face):
    options = NdnAdapter(face=face, validator="operator:eq").options
    assert NdnAdapter(**dict(options)).options == options


def test_a_config_finds_its_socket_and_validator_beside_it(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path / "nothing")  # so that sys.path is put back
    (tmp_path / "ndn_trust.py").write_text("def check(name, signature): return 'mine'")
    (tmp_path / "icn.toml").write_text(
        'timeout = 1\n[resources.n]\nadapter = "ndn"\n'
        'face = "unix://nfd.sock"\nvalidator = "ndn_trust:check"'
    )
    options = load_config(tmp_path / "icn.toml").resources["n"].make().adapter.options
    assert (options.face, options.validator(0, 0)) == (f"unix://{tmp_path}/nfd.sock", "mine")


def holds(topic):
    return lambda interest: echo(interest) if topic in interest.uri else interest.nack(150)


@pytest.mark.parametrize("transport", ["tcp", "udp", "unix"])
async def test_it_passes_the_adapter_check(neighbour):
    neighbour.script = holds("/news")
    hits = {"news/a": b"/news/a", "news/b": b"/news/b"}
    await check_adapter(NdnAdapter(face=neighbour.face), hits=hits, misses=["film/a"])


async def test_the_agent_learns_which_neighbour_holds_which_prefix(neighbour, tmp_path):
    await (other := Neighbour("tcp", tmp_path)).start()
    neighbour.script, other.script = holds("/news"), holds("/film")
    faces = {"news": neighbour.face, "film": other.face}
    resources = [Resource(topic, NdnAdapter(face=face)) for topic, face in faces.items()]
    async with Agent(resources, timeout=20, seed=1) as agent:
        for number in range(30):
            for topic in faces:
                assert (await agent.access(f"{topic}/{number}")).resource == topic
        assert [agent.explain(f"{topic}/unseen").order[0] for topic in faces] == list(faces)
    await other.stop()
