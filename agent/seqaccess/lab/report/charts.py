"""Just enough SVG for the plots, so that the page needs no script and no plotting extra."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from html import escape

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442", "#999999")

_WIDTH, _HEIGHT = 520, 270
_LEFT, _RIGHT, _TOP, _BOTTOM = 62, 492, 12, 226

Point = tuple[float, float]


@dataclass(frozen=True, slots=True)
class Axis:
    label: str
    low: float
    high: float
    ticks: Sequence[float]
    format: Callable[[float], str]
    scale: Callable[[float], float] = float

    def share(self, value: float) -> float:
        """How far along the axis `value` lies, from 0 to 1."""
        low, high = self.scale(self.low), self.scale(self.high)
        return (self.scale(min(max(value, self.low), self.high)) - low) / (high - low)


def percent_axis(label: str, low: float = 0.0) -> Axis:
    ticks = [low + (1 - low) * step / 4 for step in range(5)]
    return Axis(label, low, 1.0, ticks, lambda share: f"{share * 100:.5g}%")


def linear_axis(label: str, highest: float, format: Callable[[float], str]) -> Axis:
    """From 0 to a round number that covers `highest`."""
    highest = highest if highest > 1e-300 else 1.0
    power = 10.0 ** math.floor(math.log10(highest / 5))
    step = next(size * power for size in (1, 2, 5, 10, 20) if size * power * 5 >= highest)
    ticks = [step * index for index in range(math.ceil(highest / step) + 1)]
    return Axis(label, 0.0, ticks[-1], ticks, format)


def log_axis(label: str, lowest: float, highest: float, format: Callable[[float], str]) -> Axis:
    first = math.floor(math.log10(max(lowest, 1e-6)))
    last = max(first + 1, math.ceil(math.log10(max(highest, 1e-6))))
    ticks = [10.0**power for power in range(first, last + 1, 1 + (last - first) // 7)]
    return Axis(label, 10.0**first, 10.0**last, ticks, format, math.log10)


class Chart:
    def __init__(self, title: str, x: Axis, y: Axis) -> None:
        self._title, self._x, self._y = title, x, y
        self._marks: list[str] = []
        self._legend: dict[str, str] = {}

    def line(
        self, points: Sequence[Point], colour: str, name: str = "", *, dashed: bool = False
    ) -> None:
        dashes = ' stroke-dasharray="4 4"' if dashed else ""
        # Doubling the first point makes a line of one point show as a dot.
        path = " ".join("{:.1f},{:.1f}".format(*self._at(*p)) for p in (*points[:1], *points))
        width = 5 if len(points) == 1 else 2
        self._add(
            f'<polyline points="{path}" stroke="{colour}" stroke-width="{width}"{dashes}/>',
            colour,
            name,
        )

    def dot(self, point: Point, radius: float, colour: str, name: str, note: str) -> None:
        x, y = self._at(*point)
        self._add(
            f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius:.1f}" fill="{colour}">'
            f"<title>{escape(note)}</title></circle>",
            colour,
            name,
        )

    def box(self, bottom_left: Point, top_right: Point, colour: str, name: str) -> None:
        (left, bottom), (right, top) = self._at(*bottom_left), self._at(*top_right)
        self._add(
            f'<path d="M{left:.1f},{bottom:.1f}V{top:.1f}H{right:.1f}V{bottom:.1f}" '
            f'fill="{colour}"/>',
            colour,
            name,
        )

    def render(self) -> str:
        legend = "".join(
            f'<span><i style="background:{colour}"></i>{escape(name)}</span>'
            for name, colour in self._legend.items()
        )
        title = escape(self._title)
        return (
            f"<figure><figcaption>{title}</figcaption>"
            f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{title}">'
            f'{self._frame()}<g class="marks">{"".join(self._marks)}</g></svg>'
            f'<p class="legend">{legend}</p></figure>'
        )

    def _add(self, mark: str, colour: str, name: str) -> None:
        self._marks.append(mark)
        if name:
            self._legend[name] = colour

    def _at(self, x: float, y: float) -> Point:
        return (
            _LEFT + (_RIGHT - _LEFT) * self._x.share(x),
            _BOTTOM - (_BOTTOM - _TOP) * self._y.share(y),
        )

    def _frame(self) -> str:
        y_label = _text(-(_TOP + _BOTTOM) / 2, 10, self._y.label, "middle")
        parts = [
            _text((_LEFT + _RIGHT) / 2, _HEIGHT - 6, self._x.label, "middle"),
            f'<g transform="rotate(-90)">{y_label}</g>',
        ]
        for tick in self._x.ticks:
            x, _ = self._at(tick, self._y.low)
            parts.append(f'<path class="grid" d="M{x:.1f},{_TOP}V{_BOTTOM}"/>')
            parts.append(_text(x, _BOTTOM + 17, self._x.format(tick), "middle"))
        for tick in self._y.ticks:
            _, y = self._at(self._x.low, tick)
            parts.append(f'<path class="grid" d="M{_LEFT},{y:.1f}H{_RIGHT}"/>')
            parts.append(_text(_LEFT - 6, y + 4, self._y.format(tick), "end"))
        return "".join(parts)


def _text(x: float, y: float, words: str, anchor: str) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(words)}</text>'
