import copy
import dataclasses
import pickle

import pytest

from seqaccess import Hint, Hit, InputError, Request


def test_a_record_is_an_ordinary_frozen_dataclass():
    request = Request("key", id="7")
    assert type(request) is Request and not hasattr(request, "__dict__")
    assert dataclasses.astuple(request)[:4] == ("key", None, "7", None)
    assert pickle.loads(pickle.dumps(request)) == copy.copy(request) == request
    assert hash(dataclasses.replace(request, id="8")) == hash(Request("key", None, "8"))
    with pytest.raises(dataclasses.FrozenInstanceError):
        request.key = "other"


def test_its_checks_run():
    with pytest.raises(InputError, match="probability"):
        Hint(p=2)


def test_it_can_be_subclassed():
    class Marked(Hit):
        pass

    assert type(Marked(b"value")) is Marked and Marked(b"value").value == b"value"
