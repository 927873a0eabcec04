"""A review page on loopback, and Chromium to look at it."""

import shutil
import threading
from contextlib import contextmanager

from waitress.wasyncore import close_all

from sonoquake.review.folder import Folder
from sonoquake.review.page.app import build_app, open_server
from sonoquake_adapters.store import Store
from sonoquake_schemas.records import Change

TOKEN = "a-token-for-the-tests"
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")

_ONLY_LOOPBACK = (
    "--disable-background-networking",
    "--disable-component-update",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)


def stored(folder, items):
    with Store(folder) as store:
        store.commit(Change("add", item, item.time) for item in items)
    return folder


@contextmanager
def served(path, fdsn=False):
    """The address of the page's server."""
    with Folder(path) as folder:
        server = open_server(build_app(folder, TOKEN, "duty", fdsn), 0)
        thread = threading.Thread(target=server.run, daemon=True)
        thread.start()
        try:
            yield f"http://127.0.0.1:{server.effective_port}"
        finally:
            server.task_dispatcher.shutdown()
            server.trigger.pull_trigger(lambda: close_all(server._map))
            thread.join(5)


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=_ONLY_LOOPBACK)
        try:
            yield browser
        finally:
            browser.close()


def laptop_page(browser, **options):
    return browser.new_page(viewport={"width": 1366, "height": 700}, **options)
