"""Current state in Redis. Kafka is the record, and all of this follows from it."""

from stowatt_runtime.store.codec import BytesRedis
from stowatt_runtime.store.documents import Documents
from stowatt_runtime.store.history import History
from stowatt_runtime.store.ledger import LedgerBook
from stowatt_runtime.store.planned import PlannedPower
from stowatt_runtime.store.prices import PriceBook
from stowatt_runtime.store.sites import Sites
from stowatt_runtime.store.solar import SolarHistory


class Store:
    def __init__(self, redis: BytesRedis, prefix: str) -> None:
        self.redis, self.prefix = redis, prefix
        self.documents = Documents(redis, prefix)
        self.sites = Sites(redis, prefix)
        self.ledger = LedgerBook(redis, prefix)
        self.prices = PriceBook(redis, prefix)
        self.history = History(redis, prefix)
        self.solar = SolarHistory(redis, prefix)
        self.planned = PlannedPower(redis, prefix)
