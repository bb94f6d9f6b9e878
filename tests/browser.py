"""Pages in headless Chromium, and what can be wrong with one."""

import os
import shutil
from contextlib import contextmanager
from dataclasses import dataclass, field

import pytest
from playwright.sync_api import Page, sync_playwright
from servers import wait_for

PHONE, DESK = {"width": 360, "height": 740}, {"width": 1200, "height": 900}
_PROGRAMS = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable")

# A chart counts as drawn when each of its series has left a mark, and Plotly has fitted it to its box.
_UNDRAWN = """() => [...document.querySelectorAll(".chart")].filter(chart => {
  const marks = "path.js-line, path.js-fill, path.point, .point > path, path.box, image";
  const isMark = mark => mark.getBBox().width + mark.getBBox().height > 0;
  const series = [...chart.querySelectorAll(".cartesianlayer .trace, .cartesianlayer .hm")];
  const drawn = series.filter(each => [...each.querySelectorAll(marks)].some(isMark));
  const isEdge = trace => trace.line?.width === 0;
  const wanted = (chart.data ?? []).filter(trace => trace.visible !== "legendonly" && !isEdge(trace));
  const width = chart.querySelector("svg")?.getBoundingClientRect().width;
  return !wanted.length || drawn.length < wanted.length || Math.abs(width - chart.clientWidth) > 2;
}).map(chart => chart.ariaLabel)"""
_CHART_TEXT = """() => [...document.querySelectorAll(".chart")]
  .map(chart => [chart.ariaLabel, [...chart.querySelectorAll("svg text")].map(text => text.textContent).join(" ")])"""
_SETTLED = "() => !document.querySelector('.chart:not([data-drawn=yes]) > script')"
_CUT_OFF = "() => [...document.querySelectorAll('.scroll')].filter(box => box.scrollWidth > box.clientWidth).length"
_OVERFLOW = "document.documentElement.scrollWidth - document.documentElement.clientWidth"
_MARKUP = """() => [...document.querySelectorAll('[src="x"], [href="x"], .chart a, script:not([type])')]
  .filter(each => each.tagName !== "SCRIPT" || each.textContent.startsWith("alert(")).map(each => each.tagName)"""


@contextmanager
def chromium():
    """The browser that EVOLOAD_CHROMIUM names, or the one on PATH."""
    named = os.environ.get("EVOLOAD_CHROMIUM")
    program = named or next(filter(None, map(shutil.which, _PROGRAMS)), None)
    if program is None:
        pytest.skip("Chromium is not on PATH; EVOLOAD_CHROMIUM can name it")
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0  # as root, it does not start with its sandbox
    with sync_playwright() as driver:
        flags = ["--disable-gpu", "--disable-quic"]
        yield driver.chromium.launch(executable_path=program, chromium_sandbox=not as_root, args=flags)


@dataclass
class Visit:
    page: Page
    faults: list[str] = field(default_factory=list)
    folded_height: int = 0

    @property
    def text(self):
        return self.page.inner_text("body")

    @property
    def charts(self):
        """Each chart's description, and the text that is drawn in it."""
        return dict(self.page.evaluate(_CHART_TEXT))


@contextmanager
def visit(browser, address, screen=PHONE, allowed=(), **options):
    """Open a page and unfold all of it. A request that starts with none of `allowed` is stopped, and is a fault.

    A name that became markup is known by `alert(…)`, `src=x` or `href=x`, which the tests' names hold.
    """
    with browser.new_context(viewport=screen, **options) as context:
        seen = Visit(page := context.new_page())

        def pass_only_the_page(route):
            if route.request.url == address or route.request.url.startswith(allowed):
                return route.continue_()
            seen.faults.append(f"request: {route.request.url}")
            route.abort()

        context.route("**/*", pass_only_the_page)
        context.set_default_timeout(60_000)
        page.on("console", lambda line: line.type == "error" and seen.faults.append(f"console: {line.text}"))
        page.on("pageerror", lambda error: seen.faults.append(f"script: {error.message}"))
        assert page.goto(address).ok
        seen.folded_height = page.evaluate("document.documentElement.scrollHeight")
        page.eval_on_selector_all("details", "all => all.forEach(each => each.open = true)")
        wait_for(lambda: seen.faults or page.evaluate(_SETTLED), 180, 0.05)
        page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
        seen.faults += [f"not drawn: {name}" for name in page.evaluate(_UNDRAWN)]
        seen.faults += [f"markup from a name: {tag.lower()}" for tag in page.evaluate(_MARKUP)]
        if (excess := page.evaluate(_OVERFLOW)) > 0:
            seen.faults.append(f"too wide: by {excess} px")
        page.emulate_media(media="print")
        if tables := page.evaluate(_CUT_OFF):
            seen.faults.append(f"too wide for paper: {tables} of the tables")
        page.emulate_media(media="screen")
        yield seen
