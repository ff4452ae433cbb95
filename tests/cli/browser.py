"""Opens a page in headless Chromium, from a server on loopback that notes each request."""

import html
import json
import os
import re
import shutil
import subprocess
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from tempfile import TemporaryDirectory

CHROMIUM = shutil.which("chromium")
_FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)
# The page allows no script, so one around it looks in. A frame takes its element's colour scheme.
_PROBE = """<!DOCTYPE html><link rel="icon" href="data:,"><pre></pre>
<iframe src="page.html" style="width: 320px; color-scheme: light"></iframe>
<iframe src="page.html" style="width: 1100px; color-scheme: dark"></iframe>
<script>
onload = () => document.querySelector("pre").textContent = JSON.stringify([0, 1].map(number => {
  const view = frames[number], all = [...view.document.querySelectorAll("body *")];
  const ground = each => {
    const colour = view.getComputedStyle(each).backgroundColor;
    return colour.startsWith("rgba") ? ground(each.parentElement) : colour;
  };
  const hasText = each => [...each.childNodes].some(node => node.nodeValue?.trim());
  const page = view.document.documentElement;
  return {
    overflow: page.scrollWidth - page.clientWidth,
    tags: [...new Set(all.map(each => each.localName))],
    names: [...view.document.querySelectorAll("bdi")].map(each => each.innerText),
    ground: ground(page),
    colours: all.filter(hasText).map(each => [view.getComputedStyle(each).color, ground(each)]),
  };
}));
</script>"""


@contextmanager
def serving(folder):
    """Yield a server's address, and the list of the paths that it is asked for."""
    asked = []

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            asked.append(self.path)

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", asked
        finally:
            server.shutdown()


def chromium(*arguments):
    as_root = ["--no-sandbox"] * (os.geteuid() == 0)
    with TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = [CHROMIUM, *_FLAGS, *as_root, f"--user-data-dir={profile}", *arguments]
        return subprocess.run(command, capture_output=True, check=True, timeout=300).stdout.decode()


def probe(folder):
    """Return how page.html is on a light phone and on a dark desktop, and what was requested."""
    (folder / "probe.html").write_text(_PROBE, encoding="utf-8")
    with serving(folder) as (address, asked):
        document = chromium("--dump-dom", f"{address}/probe.html")
    phone, desktop = json.loads(html.unescape(re.search("(?s)<pre>(.*)</pre>", document)[1]))
    return phone, desktop, set(asked) - {"/probe.html"}


def luminance(colour):
    """Return the relative luminance of `rgb(...)`, as WCAG defines it."""
    parts = (int(part) / 255 for part in re.findall(r"\d+", colour))
    linear = (p / 12.92 if p <= 0.04045 else ((p + 0.055) / 1.055) ** 2.4 for p in parts)
    return sum(weight * part for weight, part in zip((0.2126, 0.7152, 0.0722), linear, strict=True))


def contrast(colours):
    darker, lighter = sorted(map(luminance, colours))
    return (lighter + 0.05) / (darker + 0.05)
