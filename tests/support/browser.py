"""A page in headless Chromium, asked questions through a script of the test's own."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

NAMES = ("chromium", "chromium-browser", "google-chrome", "chrome", "msedge")
QUIET = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
)


def ask(page, script, width=1100):
    """The value that a function body returns once the page has loaded, and the console's lines."""
    browser = os.environ.get("TANKLOOP_BROWSER") or next(
        filter(None, map(shutil.which, NAMES)), None
    )
    if browser is None:
        pytest.skip("no Chromium on the PATH, and TANKLOOP_BROWSER names none")
    probe = (
        '<script>addEventListener("load", () => document.body.dataset.answer = '
        f"JSON.stringify((() => {{ {script} }})()))</script>"
    )
    probed = page.with_name(f"probed-{page.name}")
    probed.write_text(page.read_text(encoding="utf-8") + probe, encoding="utf-8")
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    options = [f"--user-data-dir={page.parent / 'profile'}", f"--window-size={width},900"]
    finished = subprocess.run(
        [
            browser,
            *QUIET,
            *as_root,
            *options,
            "--enable-logging=stderr",
            "--dump-dom",
            probed.as_uri(),
        ],
        capture_output=True,
        encoding="utf-8",
        timeout=180,
        check=True,
    )
    console = [line for line in finished.stderr.splitlines() if ":CONSOLE" in line]
    answer = re.search(r'<body data-answer="([^"]*)"', finished.stdout)
    assert answer, console
    return json.loads(html.unescape(answer[1])), console
