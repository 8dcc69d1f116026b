"""A resource that never works is reported once, with the remedy."""

import pytest

from seqaccess import Agent, Hit, Miss, Resource, ResourceError, blocking
from seqaccess.testing import Scripted
from tests.runtime.stage import after, fails, hits, in_turn, virtual


async def looks_up(request, timeout):
    return Hit({}[request.key])


async def warnings_about(adapter, caplog):
    async with Agent([Resource("near", adapter), Resource("far", hits(), 30)]) as agent:
        assert all(outcome.ok for outcome in await in_turn(agent, 50))
    return [record.message for record in caplog.records if record.name == "seqaccess"]


@pytest.mark.parametrize(
    ("adapter", "words"),
    [
        (after(0, b"plain"), "Hit(value)"),
        (blocking(lambda request, timeout: None), "Miss()"),
        (after(0, lambda request: None if request.key == "9" else Hit()), "Miss()"),
        (lambda request, timeout: Hit(), "async def"),
        (looks_up, f"KeyError: '0' at {__file__}:"),
        (fails(error=ResourceError("connection refused")), "connection refused. Check"),
    ],
)
@virtual
async def test_a_mistake_is_logged_once(adapter, words, caplog):
    (message,) = await warnings_about(adapter, caplog)
    assert message.startswith("resource 'near' ") and words in message


@pytest.mark.parametrize(
    "replies",
    [
        [Miss(), KeyError()],
        [OSError(), OSError(), Hit(), OSError()],
        [ResourceError("busy", retry_after=0.01)],
    ],
)
@virtual
async def test_a_resource_that_has_answered_is_not_a_mistake(replies, caplog):
    assert not await warnings_about(Scripted(*replies), caplog)
