"""Try the resources that can serve a request in the order that pays best, and learn that order."""

from seqaccess.model.errors import (
    InputError,
    InvalidationFailed,
    NotRunningError,
    PluginError,
    Rejected,
    ResourceError,
    SeqaccessError,
)
from seqaccess.model.interfaces import Adapter
from seqaccess.model.messages import Hint, Hit, Miss, Request
from seqaccess.model.outcome import AccessFailed, Attempt, Outcome
from seqaccess.model.planner import Plan
from seqaccess.model.resource import Resource
from seqaccess.model.stream import StreamBroken
from seqaccess.planning.api import plan
from seqaccess.runtime.agent import Agent
from seqaccess.runtime.blocking import blocking
from seqaccess.runtime.sync.sync_agent import SyncAgent

__all__ = [
    "AccessFailed",
    "Adapter",
    "Agent",
    "Attempt",
    "Hint",
    "Hit",
    "InputError",
    "InvalidationFailed",
    "Miss",
    "NotRunningError",
    "Outcome",
    "Plan",
    "PluginError",
    "Rejected",
    "Request",
    "Resource",
    "ResourceError",
    "SeqaccessError",
    "StreamBroken",
    "SyncAgent",
    "blocking",
    "plan",
]
