"""A series that covers little of its span is more often a misreading than a fact."""

import numpy as np

from stowatt.base.series import Series
from stowatt.readers.context import Context
from stowatt.readers.intervals import DAY, HOUR
from stowatt.readers.options import AmbiguityError


def check_coverage(context: Context, series: Series) -> None:
    share = float(series.minutes.sum()) * 60 / (series.end - series.start)
    if share >= 0.5:
        return
    covers = f"its values cover only {share:.1%} of the time from the first to the last"
    distances = np.diff(series.starts)
    # A day has an hour more or less when the clocks change.
    daily = (distances >= DAY - HOUR).all() and ((distances + HOUR) % DAY <= 2 * HOUR).all()
    if daily and series.minutes.max() <= 60 and not context.options.gaps:
        doubt = (
            f"{covers}: one interval of {series.minutes[0]} minutes a day. If each value is for "
            "a whole day, its length is 1440 minutes"
        )
        raise AmbiguityError(doubt, "gaps", "accept, if the rest is missing")
    context.note(covers)
