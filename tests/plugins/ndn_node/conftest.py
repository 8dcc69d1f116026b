from tests.plugins.adapters.ndn.conftest import neighbour, transport

__all__ = ["neighbour", "transport"]
