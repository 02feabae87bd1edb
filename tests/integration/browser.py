"""Headless Chromium, watched for errors and for requests that would leave the gateway."""

import os
import re
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.peers import node_peer

_FLAGS = ("gpu", "quic", "background-networking", "component-update", "sync")
_PATIENCE_MS = 90_000
"""It only keeps a failing test from hanging."""
_CODE = re.compile(
    r"\b(?!stw_|whsec_)[a-z]+_[a-z_]+\b|\bmeter\.\w|\[[Aa]-[Zz]|`|\b(?:null|undefined|NaN)\b"
)
_REFUSED = re.compile(r"Failed to load resource: the server responded with a status of (\d+)")


@contextmanager
def chromium():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if path is None:
        give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        give_up("the console's tests need chromium on PATH")
    expect.set_options(timeout=_PATIENCE_MS)
    with sync_playwright() as playwright:
        flags = [f"--disable-{name}" for name in _FLAGS]
        with playwright.chromium.launch(executable_path=path, args=flags) as browser:
            yield browser


@contextmanager
def visit(
    browser, url, fragment="", *, refusals=(), also=(), width=1366, zone="America/Los_Angeles"
):
    """A page that logs only the HTTP statuses in `refusals`, and asks only `url` and `also`."""
    logged, asked = [], []
    size = {"width": width, "height": 800}
    with browser.new_context(base_url=url, viewport=size, timezone_id=zone) as context:
        context.set_default_timeout(_PATIENCE_MS)
        context.on("console", lambda message: logged.append(message.text))
        context.on("weberror", lambda failure: logged.append(failure.error.stack))
        context.on("request", lambda request: asked.append(request.url))
        page = context.new_page()
        page.goto(f"/{fragment}")
        yield page
    statuses = [(text, _REFUSED.match(text)) for text in logged]
    assert [text for text, found in statuses if not (found and int(found[1]) in refusals)] == []
    servers = tuple(f"{server}/" for server in (url, *also))
    assert [one for one in asked if not one.startswith(servers)] == []
    assert [one for one in asked if "stw_" in one.partition("#")[0]] == []


def button(within, name):
    return within.get_by_role("button", name=name, exact=True)


def region(page, name):
    return page.get_by_role("region", name=name)


def tile(page, name):
    return page.get_by_role("group", name=name, exact=True).locator(".value")


def fill(within, answers):
    for label, answer in answers.items():
        control = within.get_by_label(label, exact=True)
        if control.evaluate("control => control.tagName") == "SELECT":
            control.select_option(str(answer))
        else:
            control.fill(str(answer))


def confirm(page, name, answers=None):
    """Fill in the open dialog, and wait until the gateway has accepted it."""
    dialog = page.get_by_role("dialog")
    fill(dialog, answers or {})
    button(dialog, name).click()
    expect(page.locator("dialog:has(.refusal:empty)")).to_have_count(0)
    assert dialog.get_by_role("alert").all_inner_texts() == []


def tab_to(page, target):
    expect(target).to_be_visible()
    for _ in range(60):
        if target.evaluate("target => target === document.activeElement"):
            return
        page.keyboard.press("Tab")
    raise AssertionError(f"the Tab key never reaches {target}")


def key_of(api):
    return api.headers["Authorization"].removeprefix("Bearer ")


def go_to(page, name):
    """By the menu."""
    page.get_by_role("navigation", name="Pages").get_by_role("link", name=name).click()
    expect(page.get_by_role("heading", level=1)).to_have_text(name)


def open_tab(page, name):
    page.get_by_role("navigation", name="Parts").get_by_role("link", name=name).click()


def downloaded(within, name):
    """The text of the file that this button gives."""
    pressed = button(within, name)
    with pressed.page.expect_download() as download:
        pressed.click()
    return Path(download.value.path()).read_text("utf-8-sig")


def faults_of(page):
    """Serious findings of axe-core, field names and patterns in prose, and sideways scrolling."""
    if not page.evaluate("'axe' in window"):
        page.evaluate(node_peer("axe-core/axe.min.js").read_text())
    findings = page.evaluate("axe.run({preload: false, resultTypes: ['violations']})")["violations"]
    faults = [
        f"{finding['id']}: {node['html']} {node['failureSummary']}"
        for finding in findings
        for node in finding["nodes"]
        if node["impact"] in ("serious", "critical")
    ]
    faults += _CODE.findall(page.locator("body").inner_text())
    is_too_wide = page.evaluate("document.documentElement.scrollWidth > innerWidth")
    return faults + ["it scrolls sideways"] * is_too_wide
