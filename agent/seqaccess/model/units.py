"""Figures as people read them."""

from __future__ import annotations


def format_duration(seconds: float) -> str:
    if seconds >= 0.9995:
        return f"{seconds:.3g} s" if seconds < 999.5 else f"{seconds:,.0f} s"
    return f"{seconds * 1000:.3g} ms"


def format_wait(seconds: float) -> str:
    for unit, length, least in (("days", 86400, 2), ("h", 3600, 2), ("min", 60, 2)):
        if seconds >= least * length:
            return f"{seconds / length:.3g} {unit}"
    return format_duration(seconds)


def format_period(seconds: float) -> str:
    """As a config would have it."""
    for unit, length in (("d", 86400), ("h", 3600), ("m", 60)):
        if not seconds % length:
            return f"{seconds / length:.0f}{unit}"
    return f"{seconds:g}s"


def format_amount(amount: float) -> str:
    return f"{amount:,.6g}" if amount < 1e5 else f"{amount:,.0f}"


def format_bytes(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"
