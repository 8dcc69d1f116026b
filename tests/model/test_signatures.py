"""A function that could never serve is refused when its resource is made, and no other is."""

import functools
from unittest import mock

import pytest

from seqaccess import Adapter, Hit, InputError, Request, Resource, blocking


async def right(request, timeout):
    return Hit()


async def key_only(key):
    return Hit()


async def needs_more(request, timeout, table, password="SECRET"):
    return Hit()


async def yields(request, timeout):
    yield Hit()


@functools.wraps(key_only)
async def adapted(request, timeout):
    return await key_only(request.key)


class Short(Adapter):
    async def access(self, request):
        return Hit()

    async def __call__(self, key):
        return Hit()


class ShortAndBlocking(Adapter):
    @blocking
    def access(self, request):
        return Hit()


@pytest.mark.parametrize(
    "adapter",
    [
        key_only,
        needs_more,
        functools.partial(right, "extra"),
        blocking(lambda key: Hit()),
        Short(),
        Short().__call__,
        ShortAndBlocking(),
    ],
)
def test_a_wrong_signature_is_refused(adapter):
    with pytest.raises(InputError, match=r"resource 'r': .* must take \(request, timeout\)") as e:
        Resource("r", adapter)
    assert "SECRET" not in str(e.value)


def test_so_are_a_generator_and_a_wrong_check():
    with pytest.raises(InputError, match="not yield it"):
        Resource("r", yields)
    with pytest.raises(InputError, match=r"check: .* must take \(request, hit\), not \(hit\)"):
        Resource("r", right, check=lambda hit: True)


@pytest.mark.parametrize(
    "adapter",
    [
        adapted,
        lambda request, timeout: right(request, timeout),
        lambda *arguments: right(*arguments),
        functools.partial(needs_more, table="items"),
        mock.AsyncMock(return_value=Hit()),
        mock.create_autospec(right, return_value=Hit()),
    ],
)
async def test_whatever_can_serve_is_accepted(adapter):
    assert await Resource("r", adapter).adapter(Request("key"), 1.0) == Hit()
