"""What plugin authors need, beyond the names in `seqaccess` itself."""

from seqaccess.files import read_bytes, write_atomically
from seqaccess.hookspecs import hookimpl
from seqaccess.model.interfaces import Observer, Summary
from seqaccess.model.options import ConfigPath, Duration, Options, config_folder, require
from seqaccess.model.planner import TOLERANCE, Planner, Problem, Proposal
from seqaccess.planning.shortlist import Shortlist

__all__ = [
    "TOLERANCE",
    "ConfigPath",
    "Duration",
    "Observer",
    "Options",
    "Planner",
    "Problem",
    "Proposal",
    "Shortlist",
    "Summary",
    "config_folder",
    "hookimpl",
    "read_bytes",
    "require",
    "write_atomically",
]
