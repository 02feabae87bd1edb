"""The compiled loop that averages stretches of constant power over intervals."""

import math

from stowatt.base.jit import compiled
from stowatt.base.timeline import Bools, Floats

_SLACK_SECONDS = 1e-3


@compiled
def overlay(
    starts: Floats,
    ends: Floats,
    span_kw: Floats,
    guessed: Bools,
    opening: float,
    seconds: float,
    power_kw: Floats,
    estimated: Bools,
) -> None:
    """Enter the mean of each interval that the spans wholly cover. A span of NaN covers nothing.

    An estimate does not replace a measurement that is there already.
    """
    first = 0
    for interval in range(len(power_kw)):
        start = opening + interval * seconds
        end = start + seconds
        covered = bridged = energy = 0.0
        for span in range(first, len(starts)):
            if starts[span] >= end:
                break
            first, shared = span, ends[span] if ends[span] < end else end
            shared -= starts[span] if starts[span] > start else start
            if shared > 0 and not math.isnan(span_kw[span]):
                covered += shared
                bridged += shared * guessed[span]
                energy += shared * span_kw[span]
        is_estimate = bridged > _SLACK_SECONDS
        is_measured = not (math.isnan(power_kw[interval]) or estimated[interval])
        if covered >= seconds - _SLACK_SECONDS and not (is_estimate and is_measured):
            power_kw[interval], estimated[interval] = energy / seconds, is_estimate
