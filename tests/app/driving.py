"""A server of the test's own, and a browser to use it with. The benchmark uses them too."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from playwright.sync_api import expect, sync_playwright

CHROMIUM = shutil.which("chromium")
PATIENCE_MS = 180_000


class Server(NamedTuple):
    process: subprocess.Popen
    address: str
    #: Its temporary folder.
    folder: Path


@contextmanager
def serving(folder, *arguments):
    command = [sys.executable, "-m", "jaxrel", "app", "--no-browser", *map(str, arguments)]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, env=os.environ | {"TMPDIR": str(folder)}
    ) as process:
        try:
            yield Server(process, process.stdout.readline().strip(), Path(folder))
        finally:
            process.terminate()


@contextmanager
def browsing():
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-gpu"])
        context = browser.new_context(viewport={"width": 1280, "height": 800})
        context.set_default_timeout(PATIENCE_MS)
        yield context
        browser.close()


def click(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def fill(page, label, text):
    page.get_by_label(label, exact=True).fill(text)


def choose(page, label, option):
    """And wait until the step has been drawn again."""
    control = page.locator(".q-select", has=page.get_by_label(label, exact=True))
    control.click()
    old = control.element_handle()
    page.get_by_role("option", name=option, exact=True).click()
    old.wait_for_element_state("hidden")


def give(page, *files):
    with page.expect_file_chooser() as chooser:
        click(page, "Choose files")
    chooser.value.set_files(files)
