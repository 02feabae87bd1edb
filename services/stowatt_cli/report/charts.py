"""Charts as inline SVG, so that a report needs no script and no network."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import ceil, floor, log10
from typing import Literal

import numpy as np
from markupsafe import Markup

from stowatt.base.timeline import Floats

GREY = "#8b95a3"
BLUE, GREEN, AMBER, RED = "#2563c9", "#1a9870", "#dd8a14", "#d1495b"
PALETTE = (BLUE, GREEN, AMBER, RED, "#8456c4", "#17a2b8", "#8c613c", "#d160b4", "#7f9a1c", "#333")

_WIDTH, _LEFT, _RIGHT, _TOP, _BOTTOM = 1000, 76, 40, 10, 26


@dataclass(frozen=True, eq=False)
class Trace:
    name: str
    x: Floats
    """For `steps` and `area`, the edges: one more than the values."""
    y: Floats
    colour: str
    style: Literal["line", "steps", "area", "dots", "ring"] = "line"


@dataclass(frozen=True)
class _Axis:
    low: float
    high: float
    first_pixel: float
    last_pixel: float

    def pixel(self, value: Floats | float) -> Floats:
        share: Floats = (np.asarray(value) - self.low) / (self.high - self.low)
        return self.first_pixel + share * (self.last_pixel - self.first_pixel)


def round_ticks(low: float, high: float, most: int = 5) -> dict[float, str]:
    """Round numbers, with their labels, from `low` or below to `high` or above."""
    if high - low <= 1e-9 * max(1, abs(high)):
        high = low + max(1, abs(low) / 10)
    unit = 10.0 ** floor(log10((high - low) / most))
    step = next(unit * times for times in (1, 2, 5, 10) if unit * times * most >= high - low)
    scale, suffix = (1e6, " M") if step >= 1e5 else (1, "")
    digits = max(0, -floor(log10(step / scale) + 1e-9))
    counts = range(floor(low / step + 1e-6), ceil(high / step - 1e-6) + 1)
    return {n * step: f"{n * step / scale:z,.{digits}f}{suffix * bool(n)}" for n in counts}


def plot(
    title: str,
    traces: Sequence[Trace],
    x_ticks: Mapping[float, str],
    *,
    height: int = 240,
    include: Sequence[float] = (),
) -> Markup:
    """Traces over a shared x axis. The y axis also reaches the values in `include`."""
    xs = np.concatenate([list(x_ticks), *(trace.x for trace in traces)])
    ys = np.concatenate([include, *(trace.y for trace in traces)])
    y_ticks = round_ticks(np.nanmin(ys), np.nanmax(ys), most=max(2, height // 45))
    x = _Axis(xs.min(), xs.max(), _LEFT, _WIDTH - _RIGHT)
    y = _Axis(min(y_ticks), max(y_ticks), height - _BOTTOM, _TOP)
    shapes = _vertical_rules(x, x_ticks, height)
    for value, label in y_ticks.items():
        level = y.pixel(value)
        shapes.append(_rule(value, f"M{_LEFT} {level:.1f}H{_WIDTH - _RIGHT}"))
        shapes.append(_text(label, _LEFT - 8, level + 4, "end"))
    shapes += (_draw(trace, x, y) for trace in traces)
    key = {trace.name: trace.colour for trace in traces} if len(traces) > 1 else {}
    return _figure(title, key, shapes, height)


def bars(title: str, names: Sequence[str], parts: Mapping[str, tuple[str, Floats]]) -> Markup:
    """A stacked bar for each name, from each part's colour and values, with its sum beside it."""
    parts = {name: part for name, part in parts.items() if np.abs(part[1]).max() >= 0.005}
    if not parts:
        return Markup()
    values = np.array([values for _, values in parts.values()])
    ticks = round_ticks(values.clip(max=0).sum(0).min(), values.clip(min=0).sum(0).max(), most=6)
    x, height = _Axis(min(ticks), max(ticks), 150, _WIDTH - 130), _TOP + 30 * len(names) + _BOTTOM
    shapes = _vertical_rules(x, ticks, height)
    for row, name in enumerate(names):
        top, reach = _TOP + 30 * row + 5, {True: 0.0, False: 0.0}
        for (part, (colour, _)), value in zip(parts.items(), values[:, row].tolist(), strict=True):
            start = reach[value > 0]
            reach[value > 0] += value
            left, right = sorted(x.pixel(np.array([start, start + value])))
            shapes.append(
                Markup(
                    '<rect x="{:.1f}" y="{}" width="{:.1f}" height="20" fill="{}">'
                    "<title>{}: {:z,.2f}</title></rect>"
                ).format(left, top, right - left, colour, part, value)
            )
        shapes.append(_text(name, 138, top + 14, "end", "strong"))
        shapes.append(_text(f"{values[:, row].sum():z,.2f}", _WIDTH, top + 14, "end", "strong"))
    return _figure(title, {name: colour for name, (colour, _) in parts.items()}, shapes, height)


def _draw(trace: Trace, x: _Axis, y: _Axis) -> Markup:
    xs, ys = x.pixel(trace.x), y.pixel(trace.y)
    if trace.style in ("dots", "ring"):
        radius, fill = (3, trace.colour) if trace.style == "dots" else (7, "none")
        circle = Markup('<circle cx="{:.1f}" cy="{:.1f}" r="{}" fill="{}" stroke="{}"/>')
        points = zip(xs.tolist(), ys.tolist(), strict=True)
        return Markup().join(circle.format(*at, radius, fill, trace.colour) for at in points)
    if trace.style != "line":
        xs, ys = xs.repeat(2)[1:-1], ys.repeat(2)
    if trace.style == "area":
        floor_pixel = y.pixel(0.0)
        xs = np.concatenate([xs[:1], xs, xs[-1:]])
        ys = np.nan_to_num(np.pad(ys, 1, constant_values=np.nan), nan=float(floor_pixel))
    # A missing value lifts the pen.
    moves = np.where(np.isnan(np.append(np.nan, ys[:-1])), "M", "L")
    steps = zip(moves, xs.tolist(), ys.tolist(), strict=True)
    path = "".join(f"{move}{a:.1f} {b:.1f}" for move, a, b in steps if not np.isnan(b))
    element = Markup('<path class="{0}" d="{1}" fill="{2}" stroke="{2}"/>')
    return element.format(trace.style, path, trace.colour)


def _vertical_rules(x: _Axis, ticks: Mapping[float, str], height: int) -> list[Markup]:
    shapes = []
    for value, label in ticks.items():
        shapes.append(_rule(value, f"M{x.pixel(value):.1f} {_TOP}V{height - _BOTTOM}"))
        shapes.append(_text(label, x.pixel(value), height - 8, "middle"))
    return shapes


def _rule(value: float, path: str) -> Markup:
    return Markup('<path class="{}" d="{}"/>').format("rule" if value else "zero", path)


def _text(text: str, x: Floats | float, y: Floats | float, anchor: str, kind: str = "") -> Markup:
    element = Markup('<text x="{:.1f}" y="{:.1f}" text-anchor="{}" class="{}">{}</text>')
    return element.format(float(x), float(y), anchor, kind, text)


def _figure(title: str, key: Mapping[str, str], shapes: Iterable[Markup], height: int) -> Markup:
    swatch = Markup('<span><i style="background:{1}"></i>{0}</span>')
    return Markup(
        "<figure><figcaption><b>{title}</b>{key}</figcaption>"
        '<svg viewBox="0 0 {width} {height}" role="img" aria-label="{title}">'
        "{shapes}</svg></figure>"
    ).format(
        title=title,
        key=Markup().join(swatch.format(*entry) for entry in key.items()),
        width=_WIDTH,
        height=height,
        shapes=Markup().join(shapes),
    )
