"""Open every page of the built site in headless Chromium, and list what is broken.

It fails on a formula that does not render, a broken link, anchor or image, a script's error, or a request to
another host, which it blocks. Links to other sites are not followed.
"""

import argparse
import shutil
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote, urlsplit

from playwright.sync_api import BrowserContext, Error, Route, sync_playwright

BROWSERS = ["chromium", "chromium-browser", "google-chrome"]
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]

INSPECT = r"""async () => {
  await window.MathJax?.startup?.promise;
  await document.fonts.ready;
  const all = selector => [...document.querySelectorAll(selector)];
  const brief = text => text.trim().replace(/\s+/g, " ").slice(0, 100);
  const faults = [];

  for (const formula of all(".math"))
    if (!formula.querySelector("mjx-container"))
      faults.push(`formula not rendered: ${brief(formula.textContent)}`);
  for (const item of window.MathJax?.startup?.document?.math ?? [])
    item.root?.walkTree(node => {
      // MathJax shows an unknown command as red text, and raises no error.
      const unknown = node.kind === "mtext" && node.attributes.get("mathcolor") === "red";
      if (unknown || node.kind === "merror") faults.push(`formula has an error: ${brief(item.math)}`);
    });
  const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  while (texts.nextNode()) {
    const {data, parentElement} = texts.currentNode;
    if (/\$|\\\(|\\begin\{/.test(data) && !parentElement.closest("pre, code, script, style, .sig, .math"))
      faults.push(`raw formula: ${brief(data)}`);
  }

  for (const image of all("img")) {
    image.loading = "eager";
    await image.decode().catch(() => faults.push(`broken image: ${brief(image.getAttribute("src") ?? "")}`));
  }
  return {
    faults,
    links: all("a[href]").map(link => link.href).filter(href => typeof href === "string"),
    anchors: [...all("[id]").map(each => each.id), ...all("a[name]").map(each => each.name)],
  };
}"""


class Handler(SimpleHTTPRequestHandler):
    def log_message(self, *_: Any) -> None:
        pass


@contextmanager
def served(site: Path) -> Iterator[str]:
    """The site's address on loopback."""
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=site)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()


def visit(context: BrowserContext, base: str, name: str, screenshots: Path | None) -> dict[str, list[str]]:
    """One page's faults, links and anchors."""
    faults = []

    def gate(route: Route) -> None:
        if route.request.url.startswith(base):
            route.continue_()
        else:
            faults.append(f"request to another host: {route.request.url}")
            route.abort()

    with context.new_page() as page:
        page.route("**/*", gate)
        page.on("response", lambda r: None if r.ok else faults.append(f"missing: {r.url.removeprefix(base)}"))
        page.on("pageerror", lambda error: faults.append(f"script error: {error.message}"))
        try:
            page.goto(base + quote(name))
            found = page.evaluate(INSPECT)
            if screenshots is not None:
                page.screenshot(path=(screenshots / name).with_suffix(".png"), full_page=True)
        except Error as error:
            found = {"faults": [f"did not open: {error.message}"], "links": [], "anchors": []}
    return found | {"faults": faults + found["faults"]}


def broken_link(link: str, base: str, site: Path, pages: dict[str, dict[str, list[str]]]) -> str | None:
    if not link.startswith(base):
        return f"link to a local file: {link}" if link.startswith("file:") else None
    parts = urlsplit(link)
    name, anchor = unquote(parts.path)[1:], unquote(parts.fragment)
    if (site / name).is_dir():
        name = Path(name, "index.html").as_posix()
    if not (site / name).is_file():
        return f"broken link: {name}"
    if anchor and name in pages and anchor not in pages[name]["anchors"]:
        return f"broken anchor: {name}#{anchor}"
    return None


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("site", nargs="?", type=Path, default="build/site", help="(default: build/site)")
    parser.add_argument("--screenshots", type=Path, metavar="DIR", help="save a picture of each page here")
    arguments = parser.parse_args()
    site = arguments.site
    if not (site / "index.html").is_file():
        parser.error(f"{site} has no index.html: run make site first")
    executable = next(filter(None, map(shutil.which, BROWSERS)), None)
    if executable is None:
        parser.error(f"none of {', '.join(BROWSERS)} is on PATH: install Chromium")

    names = sorted(path.relative_to(site).as_posix() for path in site.rglob("*.html"))
    with served(site) as base, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=QUIET)
        context = browser.new_context(viewport={"width": 1440, "height": 900}, service_workers="block")
        pages = {name: visit(context, base, name, arguments.screenshots) for name in names}
        browser.close()

    count = 0
    for name, page in pages.items():
        faults = page["faults"] + [broken_link(link, base, site, pages) for link in page["links"]]
        for fault in filter(None, dict.fromkeys(faults)):
            print(f"{name}: {fault}")
            count += 1
    print(f"{len(pages)} pages, {count} fault(s)")
    return int(count > 0)


if __name__ == "__main__":
    sys.exit(main())
