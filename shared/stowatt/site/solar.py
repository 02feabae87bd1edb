"""A site's solar plant, and the rule by which its output is turned down."""

from typing import NamedTuple

import numpy as np

from stowatt.base.model import Model, Positive
from stowatt.base.timeline import Floats


class Pv(Model):
    """The site's load is always net of this plant's output."""

    curtailable: bool = False
    """Output is turned down where it would cost money or break the export limit."""
    shared_inverter_kw: Positive | None = None
    """The AC rating of an inverter that solar and battery share."""


class Curtailment(NamedTuple):
    """Solar is turned down until the grid flow has risen to `floor_kw`, or none is left."""

    floor_kw: Floats
    pv_kw: Floats

    def of_flow(self, flow_kw: Floats) -> Floats:
        """The output that is given up where the grid flow would otherwise be `flow_kw`."""
        return np.minimum(np.maximum(self.floor_kw - flow_kw, 0.0), self.pv_kw)


def output_kw(load_kw: Floats, pv_kw: Floats | None) -> Floats:
    """Where solar is not measured, the site's surplus stands in: it is at least that much."""
    surplus_kw = np.fmax(-load_kw, 0.0)
    return surplus_kw if pv_kw is None else np.where(np.isnan(pv_kw), surplus_kw, pv_kw.clip(0))
