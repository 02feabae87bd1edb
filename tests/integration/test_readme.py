"""The README's commands and the manual's links. `make demo` is in test_commands.py."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.deployment import clean_environment

ROOT = Path(__file__).parents[2]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def run(*command):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = clean_environment() | {"PATH": path}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_commands_on_files_run():
    [script] = [block for block in blocks("README.md", "sh") if "stowatt plan" in block]
    output = run("sh", "-ec", script)
    assert "peak-shaving" in output
    assert len(re.findall(r"^saving +[\d,.]+$", output, re.MULTILINE)) >= 2


def test_the_python_example_runs():
    [script] = blocks("docs/analyst/site.md", "python")
    assert float(run(sys.executable, "-c", script).split()[0]) > 0


def test_every_make_target_that_it_names_exists():
    targets = set(re.findall(r"(?:^|`)make (\w+)", (ROOT / "README.md").read_text(), re.MULTILINE))
    assert {"demo", "test"} <= targets
    for target in targets:
        assert run("make", "--dry-run", target)


@pytest.mark.parametrize(
    "page", sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]), ids=os.path.basename
)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings
            ]
