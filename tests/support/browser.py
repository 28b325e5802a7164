"""Open a page in a real browser, and note all that it does."""

import shutil
from contextlib import contextmanager

import pytest

_QUIET = """--disable-gpu --disable-quic --no-first-run --disable-background-networking
    --disable-component-update --disable-sync""".split()


@contextmanager
def chromium():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("there is no chromium")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program, args=_QUIET)
        try:
            yield browser
        finally:
            browser.close()


def opened(browser, path):
    """The page, and a list of its errors, dialogs and requests for anything but itself."""
    page, events = browser.new_page(offline=True), []

    def note(request):
        if request.url != path.as_uri() and not request.url.startswith("data:"):
            events.append(f"request: {request.url}")

    page.on("request", note)
    page.on("console", lambda message: events.append(f"{message.type}: {message.text}"))
    for kind in ("pageerror", "requestfailed", "dialog", "popup", "download"):
        page.on(kind, lambda event, kind=kind: events.append(f"{kind}: {event}"))
    page.goto(path.as_uri(), wait_until="load")
    return page, events


def image_widths(page):
    """Fail if an image cannot be decoded."""
    return page.evaluate(
        "Promise.all([...document.images].map(i => i.decode().then(() => i.naturalWidth)))"
    )
