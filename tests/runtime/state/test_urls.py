import traceback

import pytest

from seqaccess import InputError
from tests.runtime.state.learning import make_agent

SECRET = "hunter2"


@pytest.mark.parametrize(
    "form",
    [
        "mysql://:{}@127.0.0.1/0",
        "redis://:{}@/0",
        "redis://:{}/x@127.0.0.1/0",
        "redis://user:12/{}@127.0.0.1/0",
        "redis://user:12#{}@127.0.0.1/0",
        "redis://user:12?{}@127.0.0.1/0",
        "redis://:{}@[127.0.0.1/0",
        "redis://:{}@127.0.0.1:99999",
        "redis://:{}@127.0.0.1/cache",
        "redis://127.0.0.1/0?password={}",
        "redis://:{}@127.0.0.1/0?ca_file=ca.pem",
    ],
)
def test_a_bad_url_is_refused_without_its_password(form):
    with pytest.raises(InputError, match="state: the URL") as caught:
        make_agent(form.format(SECRET))
    assert SECRET not in "".join(traceback.format_exception(caught.value))
