"""How a measurement departs from the true power."""

import random
from collections.abc import Callable
from dataclasses import dataclass, field
from math import nan


@dataclass
class Sensor:
    """Exact and prompt, until one of these is set."""

    late_seconds: float = 0.0
    renew_seconds: float = 0.0
    """It takes a sample this often, and repeats it in between."""
    noise_kw: float = 0.0
    """The standard deviation of each sample's error."""
    frozen_kw: float | None = None
    """What it shows for ever."""
    _noise: random.Random = field(default_factory=lambda: random.Random(0))
    _sampled_at: float = nan
    _sample_kw: float = nan

    def read(self, true_kw_at: Callable[[float], float], now: float) -> float:
        if self.frozen_kw is not None:
            return self.frozen_kw
        sampled_at = now - self.late_seconds
        if self.renew_seconds:
            sampled_at -= sampled_at % self.renew_seconds
            if sampled_at == self._sampled_at:
                return self._sample_kw
        self._sampled_at = sampled_at
        self._sample_kw = true_kw_at(sampled_at) + self._noise.gauss(0, self.noise_kw)
        return self._sample_kw
