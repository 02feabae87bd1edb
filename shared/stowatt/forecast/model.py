"""What a forecast has learnt from a site's past days."""

from typing import NamedTuple

from stowatt.base.timeline import Floats


class LoadModel(NamedTuple):
    usual: Floats
    """The load in kW, by kind of day and time of day."""
    spreads: Floats
    """How far the load strays below that, and above it."""
    highest_kw: Floats
    """The past's highest load at each time of day."""
    lowest_kw: float
    """Its lowest at any time."""
    paces: Floats
    """The weight of each new surprise in its running mean."""
    units: Floats
    """The unit of a surprise, by kind of day and time of day."""
    carried: Floats
    """A row for each lead time: the weights of the means, and the share of the spread left."""
    means: Floats
    """The running means at the past's end."""
