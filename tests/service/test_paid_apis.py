"""configs/paid-apis.toml, with the openai client before it and mock providers behind."""

import asyncio
import io
import json
import re
import shutil
from contextlib import AsyncExitStack, redirect_stdout
from pathlib import Path

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer
from click.testing import CliRunner

from seqaccess.cli.main import main
from tests.fake_dns import until
from tests.interop.servers import free_port, missing
from tests.shell_examples import BLOCK

ROOT = Path(__file__).parents[2]
CASCADE = (ROOT / "configs/paid-apis.toml").read_text()
NO_PYTHON = re.sub(r"(?m)^check = .*\n", "", CASCADE)


class Provider:
    """Bills by the word, and knows the answer to questions of up to `wit` words."""

    def __init__(self, name, model, prices, wit):
        self.key, self.model, self.prices, self.wit = f"key-of-{name}", model, prices, wit
        self.asked, self.billed, self.status = 0, 0.0, 200
        self.goes_on = asyncio.Event()
        self.goes_on.set()

    async def answer(self, request):
        asked = await request.json()
        self.asked += 1
        if request.headers.getall("Authorization") != [f"Bearer {self.key}"]:
            return refusal(401, "wrong key")
        if (request.path, asked["model"]) != ("/v1/chat/completions", self.model):
            return refusal(404, "no such model")
        if self.status != 200 or not asked["messages"]:
            return refusal(self.status if asked["messages"] else 400, "it can't be done")
        heard = len(asked["messages"][-1]["content"].split())
        words = [self.model, *[" yes"] * heard] if heard <= self.wit else ["I don't", " know"]
        usage = {"prompt_tokens": heard, "completion_tokens": len(words)}
        self.billed += heard * self.prices[0] + len(words) * self.prices[1]
        if not asked.get("stream"):
            choices = [{"index": 0, "message": {"role": "assistant", "content": "".join(words)}}]
            response = web.json_response({"choices": choices, "usage": usage})
            response.enable_compression()
            return response
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream"})
        await response.prepare(request)
        events = [{"choices": [{"delta": {"content": word}}], "usage": None} for word in words]
        if asked.get("stream_options", {}).get("include_usage"):
            events.append({"choices": [], "usage": usage})
        for data in (*map(json.dumps, events), "[DONE]"):
            await response.write(f"data: {data}\n\n".encode())
            await self.goes_on.wait()
        return response


def refusal(status, message):
    return web.json_response({"error": {"message": message}}, status=status)


@pytest.fixture
def openai():
    try:
        import openai
    except ImportError:
        missing("openai", 'pip install ".[dev]"')
    return openai


@pytest.fixture
async def providers(monkeypatch):
    made = {
        "FREE": Provider("free", "tiny", (0, 0), wit=3),
        "SMALL": Provider("small", "small", (0.2e-6, 0.8e-6), wit=6),
        "LARGE": Provider("large", "large", (3e-6, 15e-6), wit=1000),
    }
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    async with AsyncExitStack() as running:
        for name, provider in made.items():
            server = await running.enter_async_context(RawTestServer(provider.answer))
            monkeypatch.setenv(f"{name}_URL", str(server.make_url("/v1")))
            monkeypatch.setenv(f"{name}_KEY", provider.key)
        yield list(made.values())


@pytest.fixture
async def connect(openai, providers, serve, tmp_path):
    async with AsyncExitStack() as clients:

        async def start(config):
            shutil.copy(ROOT / "configs/paid_checks.py", tmp_path)
            direct = openai.DefaultAsyncHttpxClient(trust_env=False)
            options = {"api_key": "unused", "max_retries": 0, "http_client": direct}
            client = openai.AsyncOpenAI(base_url=(await serve(config)).proxy, **options)
            return await clients.enter_async_context(client)

        yield start


def question(words):
    return {"model": "any", "messages": [{"role": "user", "content": "why " * words}]}


STREAM = {"stream": True, "stream_options": {"include_usage": True}}


async def ask(client, words, streams):
    """The first word of the answer, which names the model."""
    create = client.chat.completions.create
    if not streams:
        return (await create(**question(words))).choices[0].message.content.split()[0]
    events = await create(**question(words), **STREAM)
    return [event.choices[0].delta.content async for event in events if event.choices][0]  # noqa: RUF015


async def logged_cost(folder, requests):
    log = folder / "outcomes.jsonl"
    await until(lambda: log.read_text().count("\n") == requests)
    return sum(json.loads(line)["cost"] for line in log.read_text().splitlines())


def billed(providers):
    return pytest.approx(sum(provider.billed for provider in providers), rel=1e-9)


async def test_the_cost_is_what_the_providers_billed(connect, providers, tmp_path):
    client, (free, small, large) = await connect(NO_PYTHON), providers
    served = [await ask(client, 1 + n % 3, streams=n % 2) for n in range(30)]
    assert served == ["tiny"] * 20 + ["small"] * 10
    small.status = 500
    assert [await ask(client, 50 + n, streams=n % 2) for n in range(4)] == ["large"] * 4
    assert free.asked == 20 and small.asked > 10 and small.billed and large.billed
    assert await logged_cost(tmp_path, 34) == billed(providers)
    report = CliRunner().invoke(main, ["report", str(tmp_path / "outcomes.jsonl"), "--json"])
    assert json.loads(report.stdout)["cost"] == billed(providers)


async def test_the_header_tells_an_answers_cost(connect, providers):
    providers[0].status = 429
    client = await connect(NO_PYTHON)
    raw = await client.chat.completions.with_raw_response.create(**question(5))
    assert (raw.headers["Seqaccess-Resource"], raw.headers["Content-Encoding"]) == (
        "small",
        "deflate",
    )
    assert float(raw.headers["Seqaccess-Cost"]) == billed(providers)


async def test_events_arrive_as_they_happen(connect, providers):
    providers[0].status = 503
    providers[1].goes_on.clear()
    client = await connect(NO_PYTHON)
    events = await client.chat.completions.create(**question(5), **STREAM)
    assert (await anext(events)).choices[0].delta.content == "small"
    providers[1].goes_on.set()
    assert [event async for event in events][-1].usage.completion_tokens == 6


@pytest.mark.parametrize("streams", [False, True])
async def test_the_cascade_stops_at_the_first_good_answer(connect, providers, tmp_path, streams):
    client = await connect(CASCADE)
    assert [await ask(client, words, streams) for words in (2, 5, 9)] == ["tiny", "small", "large"]
    assert [provider.asked for provider in providers] == [3, 2, 1]
    assert await logged_cost(tmp_path, 3) == billed(providers)


async def test_a_bad_request_goes_to_one_provider(connect, providers, openai):
    client = await connect(CASCADE)
    with pytest.raises(openai.BadRequestError, match="it can't be done"):
        await client.chat.completions.create(model="any", messages=[])
    assert [provider.asked for provider in providers] == [1, 0, 0]


@pytest.mark.parametrize("streams", [False, True])
async def test_the_cap_holds_at_the_true_prices(connect, providers, openai, streams):
    client = await connect(CASCADE.replace("cost = 20,", "cost = 0.05,"))
    with pytest.raises(openai.InternalServerError) as refused:
        for _ in range(10):
            assert await ask(client, 900, streams) == "large"  # at 0.016, not the stated 0.01
    assert refused.value.status_code == 503
    assert refused.value.response.json()["skipped"]["large"] == "over_budget"
    assert int(refused.value.response.headers["Retry-After"]) > 80_000
    assert 0.04 < providers[2].billed <= 0.05


async def test_the_guide(openai, providers, launch, tmp_path):
    blocks = BLOCK.findall((ROOT / "docs/paid-apis.md").read_text())
    shell, program, *excerpts = (code for *_, code in blocks)
    assert all(f"{name}=" in shell for name in re.findall(r"\$\{(\w+)\}", CASCADE))
    shipped = CASCADE + Path(shutil.copy(ROOT / "configs/paid_checks.py", tmp_path)).read_text()
    assert [excerpt for excerpt in excerpts if excerpt not in shipped] == []
    await launch(CASCADE, "--proxy-port", port := str(free_port()))
    with redirect_stdout(io.StringIO()) as printed:
        await asyncio.to_thread(exec, program.replace("8081", port), {})
    assert printed.getvalue() == "tiny yes yes yes\ntiny yes yes yes"
