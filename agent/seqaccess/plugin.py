"""What plugin authors need, beyond the names in `seqaccess` itself."""

from seqaccess.files import read_bytes, write_atomically
from seqaccess.hookspecs import hookimpl
from seqaccess.model.errors import LocalError, LoopError, OnwardTimeout
from seqaccess.model.explanation import context_label
from seqaccess.model.forecast import Cue, Delay, Estimator, Forecast, Hope, Observation, Prospect
from seqaccess.model.http_call import HttpCall, HttpRejected, UnservedReply, is_credential
from seqaccess.model.interfaces import Observer, Summary
from seqaccess.model.messages import time_for_next_agent
from seqaccess.model.options import ConfigPath, Duration, Options, config_folder, require
from seqaccess.model.planner import TOLERANCE, Planner, Problem, Proposal
from seqaccess.model.record import RecordEncoder
from seqaccess.model.stored_reply import StoredReply
from seqaccess.model.stream import Body
from seqaccess.model.timetable import LivePlanner, Outlook, Timetable
from seqaccess.planning.shortlist import Shortlist
from seqaccess.planning.waits import best_waits

__all__ = [
    "TOLERANCE",
    "Body",
    "ConfigPath",
    "Cue",
    "Delay",
    "Duration",
    "Estimator",
    "Forecast",
    "Hope",
    "HttpCall",
    "HttpRejected",
    "LivePlanner",
    "LocalError",
    "LoopError",
    "Observation",
    "Observer",
    "OnwardTimeout",
    "Options",
    "Outlook",
    "Planner",
    "Problem",
    "Proposal",
    "Prospect",
    "RecordEncoder",
    "Shortlist",
    "StoredReply",
    "Summary",
    "Timetable",
    "UnservedReply",
    "best_waits",
    "config_folder",
    "context_label",
    "hookimpl",
    "is_credential",
    "read_bytes",
    "require",
    "time_for_next_agent",
    "write_atomically",
]
