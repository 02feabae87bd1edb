"""Headless Chromium, watched for errors and for requests that would leave the gateway."""

import os
import re
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

_FLAGS = ("gpu", "quic", "background-networking", "component-update", "sync")
_PATIENCE_MS = 90_000
"""It only keeps a failing test from hanging."""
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
