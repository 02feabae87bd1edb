"""A stop in three kinds of outage. `make faults` has more, and watches each for longer."""

import pytest

from stowatt_runtime.local.apache_kafka import missing_tools
from tests.faults.outages import SHORT, run_outages


@pytest.mark.skipif(bool(missing_tools()), reason="Apache Kafka needs Java and Maven")
async def test_a_stop_reaches_the_batteries_and_then_both_stores(tmp_path):
    wrong = {outcome.fault: outcome.wrong async for outcome in run_outages(tmp_path, SHORT)}
    assert wrong == {outage.name: [] for outage in SHORT}
