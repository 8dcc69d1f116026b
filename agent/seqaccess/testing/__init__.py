"""For your own tests: a check of any adapter, scripted resources and a virtual clock."""

from seqaccess.testing.conformance import check_adapter
from seqaccess.testing.scripted import Scripted, Silence
from seqaccess.virtual_time import run_virtual

__all__ = ["Scripted", "Silence", "check_adapter", "run_virtual"]
