"""A report's figures as text, the same for the terminal and for the page."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from seqaccess.lab.report.tally import RESULTS
from seqaccess.model.units import format_bytes, format_duration

RESOURCE_HEADERS = (
    *("resource", "served", "cost", "bytes", "hit rate", "predicted", "time to hit", "not found"),
    *("attempts", *RESULTS),
)


def format_time(seconds: float, pattern: str = "%Y-%m-%d %H:%M:%S") -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime(pattern)


def format_amount(amount: float) -> str:
    return f"{amount:,.0f}" if 1000 <= amount < 1e15 else f"{amount:.4g}"


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.1%}"


def _counted(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)


def overview(report: Mapping[str, Any]) -> dict[str, str]:
    requests, statuses = report["requests"], report["statuses"]
    if not requests:
        return {"Requests": "0"}
    # Rounded down, so that 100% means that every request was served.
    success = statuses.get("success", 0) * 10_000 // requests / 100
    others = {
        "not found": report["absent"],
        "rejected": report["rejected"],
        "cancelled": statuses.get("cancelled", 0),
        "failed": report["failures"],
    }
    rest, causes = _counted(others), _counted(report["failure_statuses"])
    coalesced, overlapping = report["coalesced"], report["overlapping_attempts"]
    return {
        "Period": f"{format_time(report['first'])} to {format_time(report['last'])} UTC",
        "Requests": f"{requests:,}" + (f", of which {coalesced:,} coalesced" if coalesced else ""),
        "Success": f"{success:.2f}%" + (f" (the rest: {rest})" if rest else ""),
        "Failures": f"{report['failures'] / requests:.2%} ({causes})" if causes else "none",
        "Cost": f"{format_amount(report['mean_cost'])} a request, "
        f"{format_amount(report['cost'])} in all",
        **({"Sent": format_bytes(report["bytes"])} if report["bytes"] else {}),
        "Attempts": f"{report['attempts'] / requests:.2f} a request"
        + (f"; {overlapping:,} overlapped an earlier one" if overlapping else ""),
        "Latency": ", ".join(f"{k} {format_duration(v)}" for k, v in report["latency"].items()),
    }


def resource_rows(report: Mapping[str, Any]) -> list[list[str]]:
    return [
        [
            name,
            _percent(resource["served"] / report["requests"]),
            format_amount(resource["cost"]),
            format_bytes(resource["bytes"]),
            _percent(resource["hit_rate"]),
            _percent(resource["predicted_hit_rate"]),
            "-" if (delay := resource["median_hit_latency"]) is None else format_duration(delay),
            f"{resource['absent_misses']:,}",
            f"{resource['attempts']:,}",
            *(f"{resource['results'][result]:,}" for result in RESULTS),
        ]
        for name, resource in report["resources"].items()
    ]


def describe_skipped(report: Mapping[str, Any]) -> str:
    places = "; ".join(report["first_skipped"])
    more = "; ..." if report["skipped_lines"] > len(report["first_skipped"]) else ""
    return f"Damaged lines skipped: {report['skipped_lines']:,} ({places}{more})"
