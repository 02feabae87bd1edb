"""The cheapest path of stored energy under any cost curves, by dynamic programming.

The least cost of reaching each charge is piecewise linear but no longer convex. It is split into
convex runs, each run is merged with each convex piece of the interval's curve, and the lower
envelope of the results is the next function.

A function is held as rows of (charge, cost there, slope onward). Its last row marks its end.
"""

from collections.abc import Callable
from typing import cast

import numpy as np

from stowatt.base.jit import clamp, compiled, greater, inner, lesser
from stowatt.base.timeline import Floats

MOST_ROWS = 128
"""The result is exact while no function needs more. Beyond that, the slightest bends are cut."""

_X, _Y, _SLOPE = 0, 1, 2
_SLIVER = 1e-11  # Of the largest charge: a shorter segment is rounding.
# numba would compile a helper once more for each constant that is passed to it as such.
_plain = cast(Callable[[int], int], np.int64)


@compiled
def nonconvex_path(
    knots: Floats,
    slopes: Floats,
    min_kwh: Floats,
    max_kwh: Floats,
    initial_kwh: float,
    final_kwh: float,
) -> Floats:
    """The energy that each interval stores."""
    count, width = slopes.shape
    sliver = _SLIVER * greater(max_kwh[0], initial_kwh)
    room = 16 * (MOST_ROWS + width)
    curve, merged = np.empty((width + 1, 3)), np.empty((room, 3))
    best, spare = np.empty((room, 3)), np.empty((room, 3))
    # Interval t starts from the function in rows `first[t]` up to `first[t + 1]`.
    history, first = np.empty((count * MOST_ROWS + room, 3)), np.empty(count + 1, np.int64)
    history[0, _X], history[0, _Y], history[0, _SLOPE] = initial_kwh, 0.0, 0.0
    first[0], first[1] = 0, 1

    for t in range(count - 1):
        curve_end = _read_curve(knots, slopes, t, curve)
        piece = rows = _plain(0)
        while True:
            piece_end = _run_end(curve, piece, curve_end)
            run = first[t]
            while True:
                run_end = _run_end(history, run, first[t + 1] - 1)
                size = _merge(history, run, run_end, curve, piece, piece_end, merged)
                if rows == 0:
                    best, merged, rows = merged, best, size
                else:
                    rows = _lower_envelope(best, rows, merged, size, spare, sliver)
                    best, spare = spare, best
                    rows = _thin(best, rows, _plain(room // 4))
                run = run_end
                if run == first[t + 1] - 1:
                    break
            piece = piece_end
            if piece == curve_end:
                break
        rows = _cut(best, rows, min_kwh[t], max_kwh[t], spare, sliver)
        rows = _thin(spare, rows, _plain(MOST_ROWS))
        for row in range(rows):
            for column in range(3):
                history[first[t + 1] + row, column] = spare[row, column]
        first[t + 2] = first[t + 1] + rows

    steps_kwh, charge = np.empty(count), final_kwh
    for t in range(count - 1, -1, -1):
        curve_end = _read_curve(knots, slopes, t, curve)
        steps_kwh[t] = _best_step(
            history, first[t], first[t + 1] - 1, curve, curve_end, charge, sliver
        )
        charge -= steps_kwh[t]
    return steps_kwh


@inner
def _read_curve(knots: Floats, slopes: Floats, t: int, curve: Floats) -> int:
    """Write interval t's curve as a function, and return its last row."""
    row = 0
    curve[0, _X], curve[0, _Y], curve[0, _SLOPE] = knots[t, 0], 0.0, 0.0
    for k in range(slopes.shape[1]):
        if knots[t, k + 1] > knots[t, k]:
            curve[row, _SLOPE] = slopes[t, k]
            cost = curve[row, _Y] + slopes[t, k] * (knots[t, k + 1] - knots[t, k])
            row += 1
            curve[row, _X], curve[row, _Y] = knots[t, k + 1], cost
    return row


@inner
def _run_end(function: Floats, row: int, end: int) -> int:
    """The row at which the convex run that starts at `row` ends."""
    while row + 1 < end and function[row + 1, _SLOPE] >= function[row, _SLOPE]:
        row += 1
    return row + 1 if row < end else end


@inner
def _merge(a: Floats, i: int, a_end: int, b: Floats, j: int, b_end: int, out: Floats) -> int:
    """The least of a(u) + b(x − u) for two convex runs: their segments in order of slope."""
    rows = a_end - i + b_end - j + 1
    for row in range(rows):
        out[row, _X], out[row, _Y] = a[i, _X] + b[j, _X], a[i, _Y] + b[j, _Y]
        if i < a_end and (j == b_end or a[i, _SLOPE] <= b[j, _SLOPE]):
            out[row, _SLOPE] = a[i, _SLOPE]
            i += 1
        else:
            out[row, _SLOPE] = b[j, _SLOPE] if j < b_end else 0.0
            j += 1
    return rows


@inner
def _lower_envelope(
    a: Floats, a_rows: int, b: Floats, b_rows: int, out: Floats, sliver: float
) -> int:
    """The lesser of two functions, of which `b` starts somewhere within `a`."""
    i = j = rows = 0
    x, end = a[0, _X], greater(a[a_rows - 1, _X], b[b_rows - 1, _X])
    reached = a[0, _Y]
    while x < end - sliver:
        while i < a_rows - 1 and a[i + 1, _X] <= x + sliver:
            i += 1
        while j < b_rows - 1 and b[j + 1, _X] <= x + sliver:
            j += 1
        y, slope, stop = np.inf, 0.0, end
        if i < a_rows - 1:
            y, slope, stop = a[i, _Y] + a[i, _SLOPE] * (x - a[i, _X]), a[i, _SLOPE], a[i + 1, _X]
        if i < a_rows - 1 and b[0, _X] > x + sliver:
            stop = lesser(stop, b[0, _X])
        elif j < b_rows - 1:
            stop, other = lesser(stop, b[j + 1, _X]), b[j, _SLOPE]
            other_y = b[j, _Y] + other * (x - b[j, _X])
            if other_y < y:
                y, other_y, slope, other = other_y, y, other, slope
            if other < slope:
                crossing = x + (other_y - y) / (slope - other)
                if crossing <= x + 2 * sliver:
                    y, slope = other_y, other
                else:
                    stop = lesser(stop, crossing)
        # The same line as before needs no new row.
        if rows == 0 or slope != out[rows - 1, _SLOPE] or abs(y - reached) > abs(slope) * sliver:
            out[rows, _X], out[rows, _Y], out[rows, _SLOPE] = x, y, slope
            rows += 1
        x, reached = stop, y + slope * (stop - x)
    out[rows, _X], out[rows, _Y], out[rows, _SLOPE] = end, reached, 0.0
    return rows + 1


@inner
def _cut(a: Floats, a_rows: int, low: float, high: float, out: Floats, sliver: float) -> int:
    """The function from `low` to `high`, with its cost counted from there."""
    x, end = clamp(a[0, _X], low, high), clamp(a[a_rows - 1, _X], low, high)
    rows, y = 0, 0.0
    for i in range(a_rows - 1):
        stop = lesser(a[i + 1, _X], end)
        if stop > x + sliver:
            if rows == 0 or a[i, _SLOPE] != out[rows - 1, _SLOPE]:
                out[rows, _X], out[rows, _Y], out[rows, _SLOPE] = x, y, a[i, _SLOPE]
                rows += 1
            x, y = stop, y + a[i, _SLOPE] * (stop - x)
    out[rows, _X], out[rows, _Y], out[rows, _SLOPE] = end, y, 0.0
    return rows + 1


@inner
def _thin(a: Floats, rows: int, most: int) -> int:
    """Straighten the slightest bends until at most `most` rows are left."""
    while rows > most:
        slightest, least = 1, np.inf
        for i in range(1, rows - 1):
            left, right = a[i, _X] - a[i - 1, _X], a[i + 1, _X] - a[i, _X]
            depth = abs(a[i, _SLOPE] - a[i - 1, _SLOPE]) * left * right / (left + right)
            if depth < least:
                slightest, least = i, depth
        before, after = slightest - 1, slightest + 1
        a[before, _SLOPE] = (a[after, _Y] - a[before, _Y]) / (a[after, _X] - a[before, _X])
        rows -= 1
        for i in range(slightest, rows):
            for column in range(3):
                a[i, column] = a[i + 1, column]
    return rows


@inner
def _best_step(
    a: Floats, first: int, end: int, curve: Floats, curve_end: int, charge: float, sliver: float
) -> float:
    """The step that reaches `charge` most cheaply from the function in rows `first` to `end`."""
    best, least = clamp(charge - a[first, _X], curve[0, _X], curve[curve_end, _X]), np.inf
    for k in range(curve_end):
        for i in range(first, end):
            low = greater(curve[k, _X], charge - a[i + 1, _X])
            high = lesser(curve[k + 1, _X], charge - a[i, _X])
            if low <= high:
                rise = curve[k, _SLOPE] - a[i, _SLOPE]
                step = low if rise > 0 else high if rise < 0 else clamp(0.0, low, high)
                cost = curve[k, _Y] + curve[k, _SLOPE] * (step - curve[k, _X])
                cost += a[i, _Y] + a[i, _SLOPE] * (charge - step - a[i, _X])
                rounding = abs(curve[k, _SLOPE]) * sliver
                if cost < least - rounding or (cost < least + rounding and abs(step) < abs(best)):
                    best, least = step, cost
    return best
