import pytest

from stowatt.strategies import STRATEGIES
from stowatt.testing import StrategyContract


class TestEveryRegisteredStrategy(StrategyContract):
    cases = 15

    @pytest.fixture(autouse=True, params=STRATEGIES.names())
    def _strategy(self, request):
        self.strategy = request.param


class TestOtherOptions(StrategyContract):
    cases = 6
    test_rests_when_nothing_can_be_earned = None  # A charge fixed at midnight must be reached.

    @pytest.fixture(
        autouse=True,
        params=[
            {"name": "min-bill", "midnight_soc": 0.2},
            {"name": "peak-shaving", "midnight_soc": 0.2},
            {"name": "arbitrage-lp", "export": True},
            {"name": "rank-threshold", "charge_hours": 3, "discharge_hours": 8},
            {"name": "moving-average", "depths": 9, "export": False},
        ],
        ids=lambda choice: choice["name"],
    )
    def _strategy(self, request):
        self.strategy = request.param
