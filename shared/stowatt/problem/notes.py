"""What a reader must know about a plan, beyond its numbers."""

import numpy as np

from stowatt.base.timeline import Bools, Floats, Timeline, to_text
from stowatt.problem.model import Problem
from stowatt.site import Site
from stowatt.site.flows import solar_notes, surplus_notes

_NEAR_SOC = 1e-3


def plan_notes(problem: Problem, own_load_kw: Floats, soc: Floats, breach_kw: float) -> list[str]:
    site, battery, timeline = problem.site, problem.battery, problem.timeline
    notes = list(problem.notes)
    if np.count_nonzero(problem.rates.estimated):
        notes.append(f"Prices are estimates in {_count(problem.rates.estimated, timeline)}.")
    if problem.missing is not None:
        notes.append(
            f"The load is missing in {_count(problem.missing, timeline)}; "
            "the battery rests there and they are left out of the costs."
        )
    if not battery.floor_soc - _NEAR_SOC <= problem.initial_soc <= battery.max_soc + _NEAR_SOC:
        notes.append(f"The charge starts at {problem.initial_soc:.1%}, outside its range.")
    if breach_kw:
        notes.append(f"The load exceeds the import limit by up to {breach_kw:.4g} kW.")
    if abs(soc.item(-1) - problem.final_soc) > _NEAR_SOC:
        notes.append(
            f"The plan ends at {soc[-1]:.1%}, the nearest it can get to {problem.final_soc:.1%}."
        )
    if problem.forecast is None:
        notes += target_notes(site, timeline, soc)
        notes += solar_notes(site, own_load_kw, problem.pv_kw)
        notes += surplus_notes(site, own_load_kw)
    return notes


def target_notes(site: Site, timeline: Timeline, soc: Floats) -> list[str]:
    """Whether a span that had the charge `soc` missed the site's target, or never came to it."""
    if (target := site.planning.target) is None:
        return []
    time = to_text(target.time.timestamp())
    if (index := site.planning.target_index(timeline)) is None:
        return [f"planning.target falls at {time}, outside the span."]
    if abs(soc[index] - target.soc) <= _NEAR_SOC:
        return []
    return [f"The charge is {soc[index]:.1%} at {time}, where planning.target is {target.soc:.1%}."]


def _count(marked: Bools, timeline: Timeline) -> str:
    first = to_text(timeline.time_at(int(marked.argmax())))
    return f"{np.count_nonzero(marked)} of {timeline.count} intervals, from {first}"
