"""The appraisal of each size that has been tried on one site."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor

from stowatt.economics.appraisal import Appraisal
from stowatt.site import Site
from stowatt.sizing.model import Candidate
from stowatt.sizing.search import Size, search

NO_BATTERY = Size(0.0, 0.0)


class Trials:
    def __init__(self, site: Site, appraise: Callable[[Site], Appraisal]) -> None:
        self._site, self._battery, self._appraise = site, site.require_battery(), appraise
        self.tried: dict[Size, Appraisal] = {}

    def appraisal(self, size: Size) -> Appraisal:
        if size not in self.tried:
            self.tried[size] = self._appraise(self._sized(size))
        return self.tried[size]

    def try_all(self, sizes: Sequence[Size], executor: Executor | None) -> None:
        """The first here, and the others meanwhile in `executor`, if there is one."""
        others = {
            size: executor.submit(self._appraise, self._sized(size))
            for size in sizes[1:]
            if executor
        }
        for size in sizes:
            self.tried[size] = others[size].result() if size in others else self.appraisal(size)

    def _sized(self, size: Size) -> Site:
        return self._site.model_copy(update={"battery": self._battery.resized(*size)})

    def npv(self, size: Size) -> float:
        return self.appraisal(size).npv or 0.0

    def worth(self, size: Size) -> float:
        """What sizes are ranked by: the NPV before the cost that every size shares.

        Where power is free, a token price keeps it from growing past what is of use.
        """
        appraisal, token = self.appraisal(size), 1e-4 * (self._battery.price_per_kwh or 1)
        cost, installation = appraisal.life_cycle_cost, self._site.economics.installation_cost
        shared = 0.0
        if cost and appraisal.capital_cost:
            shared = (cost.capital + cost.maintenance) * installation / appraisal.capital_cost
        return self.npv(size) + shared - token * size.power_kw

    def search(
        self,
        most: Size,
        progress: Callable[[float], None] = lambda _: None,
        *,
        roughly: bool = False,
    ) -> Size:
        search(self.worth, most, progress, roughly=roughly)
        return self.best

    @property
    def best(self) -> Size:
        found = max(self.tried, key=self.worth)
        return found if self.npv(found) > 0 else NO_BATTERY

    @property
    def candidates(self) -> tuple[Candidate, ...]:
        return tuple(_candidate(*trial) for trial in sorted(self.tried.items()))


def _candidate(size: Size, appraisal: Appraisal) -> Candidate:
    figures = {name: getattr(appraisal, name, None) for name in Candidate.model_fields}
    figures["life_cycle_cost"] = appraisal.life_cycle_cost and appraisal.life_cycle_cost.total
    return Candidate.model_validate(figures | size._asdict())
