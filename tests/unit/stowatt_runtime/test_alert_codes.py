"""The page of alerts lists every code that the source can raise, and no other."""

import ast
import re
from pathlib import Path

from stowatt_runtime.events.operations import (
    CRITICAL_ALERTS,
    DEVICE_ALERTS,
    GROUP_ALERTS,
    INFO_ALERTS,
    MARKET_ALERTS,
    SITE_ALERTS,
)

ROOT = Path(__file__).parents[3]
SPELT_LIKE_A_CODE = re.compile(r"[a-z]+(-[a-z]+)+")
OTHER_NAMES = {"forecast-history", "forecast-posted"}


def codes_in_source():
    """Every text that is spelt like a code, in any module that deals in alerts."""
    sources = (p.read_text() for top in ("shared", "services") for p in (ROOT / top).rglob("*.py"))
    return {
        node.value
        for source in sources
        if re.search(r"\b(Alert\.(of|about)|Alert|Finding)\(", source)
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Constant) and SPELT_LIKE_A_CODE.fullmatch(str(node.value))
    } - OTHER_NAMES


def codes_by_heading():
    sections = (ROOT / "docs/operator/alerts.md").read_text().split("\n## ")[1:]
    row = re.compile(r"^\| `([a-z-]+)`(?: \| [^|]+){3} \|$", re.MULTILINE)
    return {section.partition("\n")[0]: set(row.findall(section)) for section in sections}


def test_each_code_has_a_meaning_an_end_and_a_remedy():
    assert set().union(*codes_by_heading().values()) == codes_in_source()


def test_the_codes_that_end_with_a_site_or_its_device_are_those_of_the_page():
    listed = codes_by_heading()
    assert listed["About a site's device"] == set(DEVICE_ALERTS)
    assert listed["About a site"] == set(SITE_ALERTS) - set(DEVICE_ALERTS)


def test_the_kinds_of_subject_and_the_severities_are_those_of_the_page():
    listed, page = codes_by_heading(), (ROOT / "docs/operator/alerts.md").read_text()
    assert listed["About a group"] == set(GROUP_ALERTS)
    assert listed["About a market"] == set(MARKET_ALERTS)
    for severity, codes in {"critical": CRITICAL_ALERTS, "info": INFO_ALERTS}.items():
        row = re.search(rf"^\| {severity} \|.*", page, re.MULTILINE)[0]
        assert set(re.findall("`(.*?)`", row)) == set(codes)
