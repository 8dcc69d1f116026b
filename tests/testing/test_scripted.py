import asyncio

import pytest

from seqaccess import Hit, InputError, Miss, Request
from seqaccess.testing import Scripted, Silence, run_virtual


def test_replies_come_in_order_and_on_time_and_the_last_repeats():
    adapter = Scripted(Miss(), OSError("down"), Silence(), (0.5, Hit(b"x")), delay=0.25)

    async def main():
        seen = []
        for key in "abcde":
            try:
                reply = await asyncio.wait_for(adapter.access(Request(key), 60), 60)
            except OSError as error:
                reply = type(error)
            seen.append((reply, asyncio.get_running_loop().time()))
        return seen

    assert run_virtual(main()) == [
        (Miss(), 0.25),
        (OSError, 0.5),
        (TimeoutError, 60.5),
        (Hit(b"x"), 61),
        (Hit(b"x"), 61.5),
    ]
    assert [request.key for request in adapter.requests] == list("abcde")


@pytest.mark.parametrize("replies", [(), (Miss,), (b"value",), ((-1, Miss()),), ((1, 2, 3),)])
def test_a_wrong_script_is_refused(replies):
    with pytest.raises(InputError):
        Scripted(*replies)
