"""The failover rules that people use today, as rivals for the agent. None of this is public."""

from seqaccess.lab.baselines.asf import LowestRtt
from seqaccess.lab.baselines.balancers import FillCheapest, LeastConnections, PeakEwma, RoundRobin
from seqaccess.lab.baselines.etx import BestDeliveryRatio
from seqaccess.lab.baselines.failover import Failover, Served
from seqaccess.lab.baselines.fixed import CircuitBreaker, FixedOrder
from seqaccess.lab.baselines.remembering import LastHolder
from seqaccess.lab.baselines.rule import Pacing, Rule, Sign
from seqaccess.lab.baselines.squid import PositiveCaches

__all__ = [
    "BestDeliveryRatio",
    "CircuitBreaker",
    "Failover",
    "FillCheapest",
    "FixedOrder",
    "LastHolder",
    "LeastConnections",
    "LowestRtt",
    "Pacing",
    "PeakEwma",
    "PositiveCaches",
    "RoundRobin",
    "Rule",
    "Served",
    "Sign",
]
