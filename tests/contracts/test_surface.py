"""Nothing that a snapshot promises to outside programs has been taken back."""

import pytest

from stowatt import load_site
from tests.contracts.rules import RULES
from tests.contracts.schemas import lost
from tests.contracts.snapshots import read_part, snapshot_names
from tests.contracts.surface import describe_surface

pytestmark = pytest.mark.parametrize("snapshot", snapshot_names())

CORRECTED = (
    "replicas: has another default",
    "foresight: has another default (was 'perfect', and is 'forecast')",
    "stowatt.ledger.v1: keeps 400 d, not forever",
)
"""What was unsafe, wrong or unbounded, each explained in docs/integrator/compatibility.md."""


@pytest.fixture(scope="module")
def surface():
    promised = {name for snapshot in snapshot_names() for name in read_part(snapshot, "python")}
    return describe_surface(sorted(promised))


@pytest.mark.parametrize("part", RULES)
def test_a_program_written_against_it_still_works(snapshot, part, surface):
    breaks = list(RULES[part](read_part(snapshot, part), surface[part]))
    breaks = [one for one in breaks if not any(change in one for change in CORRECTED)]
    assert not breaks, "\n".join(["See docs/integrator/compatibility.md.", *breaks])


def test_its_site_files_mean_what_they_did(snapshot, tmp_path):
    for name, file in read_part(snapshot, "site-files").items():
        (tmp_path / name).write_text(file["text"])
        assert lost(file["site"], load_site(tmp_path / name).model_dump(mode="json"), name) == []
