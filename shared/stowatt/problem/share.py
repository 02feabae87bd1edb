"""A site's part of the limits of its group."""

from typing import NamedTuple

from stowatt.control import Target


class Share(NamedTuple):
    """The band in which a site must keep its grid flow."""

    floor_kw: float
    cap_kw: float

    def applied_to(self, target: Target) -> Target:
        """The target with its band held inside this one."""
        return target._replace(
            grid_floor_kw=min(max(target.grid_floor_kw, self.floor_kw), self.cap_kw),
            grid_cap_kw=min(max(target.grid_cap_kw, self.floor_kw), self.cap_kw),
        )
