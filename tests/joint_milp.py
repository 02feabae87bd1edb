"""The lowest peak that several limited batteries can hold together, to within 5%, by a MILP."""

import highspy
import numpy as np

from tests.battery_milp import _battery


def least_peak_kw(problems):
    """Each battery ends as it began. The sites share one timeline of a single day."""
    model = highspy.Highs()
    model.setOptionValue("output_flag", False)
    model.setOptionValue("threads", 1)
    model.setOptionValue("mip_rel_gap", 0.05)
    count, hours = problems[0].timeline.count, problems[0].timeline.hours
    totals = [0.0] * count
    for problem in problems:
        battery, curtailment = problem.battery, problem.curtailment
        flows, own_use, _ = _battery(model, battery, hours, count, [slice(0, count)])
        for t in range(count):
            load_kw = float(problem.load_kw[t]) - battery.standby_kw
            flow = model.addVariable(-np.inf)
            model.addConstr(flow - flows[t] - own_use[t] >= load_kw)
            model.addConstr(flows[t] >= float(problem.limits.min_kw[t]))
            model.addConstr(flows[t] <= float(problem.limits.max_kw[t]))
            if curtailment:
                floor_kw, pv_kw = (float(values[t]) for values in curtailment)
                model.addConstr(flow >= max(min(floor_kw, load_kw + pv_kw), -1e6))
            totals[t] = totals[t] + flow
    peak = model.addVariable()
    for total in totals:
        model.addConstr(total - peak <= 0)
    model.minimize(peak)
    assert model.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return model.getObjectiveValue()
