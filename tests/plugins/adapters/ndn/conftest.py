import pytest

from seqaccess_plugins.adapters.ndn import NdnAdapter
from tests.plugins.adapters.ndn.neighbour import Neighbour


@pytest.fixture
def transport():
    """Tests that depend on the transport parametrize this name."""
    return "tcp"


@pytest.fixture
async def neighbour(transport, tmp_path_factory):
    neighbour = Neighbour(transport, tmp_path_factory.mktemp("ndn"))
    await neighbour.start()
    yield neighbour
    await neighbour.stop()


@pytest.fixture
async def connect(neighbour):
    """Makes adapters for `neighbour`, and closes them after the test."""
    made = []

    def make(**options):
        made.append(NdnAdapter(face=neighbour.face, **options))
        return made[-1]

    yield make
    for adapter in made:
        await adapter.close()
