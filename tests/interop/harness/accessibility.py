"""axe-core's verdict on a page, and whether the page fits a phone."""

import os
from functools import cache
from pathlib import Path

from playwright.sync_api import Page, ViewportSize

# WCAG 2.2, 1.4.10: at this width, nothing may need scrolling sideways.
PHONE: ViewportSize = {"width": 320, "height": 640}

UNFOLD = "document.querySelectorAll('details').forEach((details) => (details.open = true))"

# Preloading would fetch the style sheets from a script, which the pages' policy forbids.
RUN_AXE = """async (options) => {
  const { violations } = await axe.run({ ...options, preload: false, resultTypes: ["violations"] });
  return violations
    .filter(({ impact }) => impact === "serious" || impact === "critical")
    .flatMap(({ id, nodes }) => nodes.map((node) => `${id} at ${node.target}: ${node.html}`));
}"""

COLOUR_RULES = ["color-contrast", "link-in-text-block"]

OVERFLOW = "document.documentElement.scrollWidth - document.documentElement.clientWidth"


@cache
def axe_source() -> str:
    modules = Path(os.environ.get("NODE_PATH", "target/tools/node/node_modules"))
    return (modules / "axe-core" / "axe.min.js").read_text(encoding="utf-8")


def faults(page: Page) -> list[str]:
    """Serious and critical findings, light and dark. Folded sections are left open."""
    page.wait_for_load_state()
    page.evaluate(UNFOLD)
    # Unlike a script element, this is not subject to the page's policy.
    page.evaluate(axe_source())

    page.emulate_media(color_scheme="dark")
    # The schemes differ only in colour.
    found = [f"dark: {fault}" for fault in page.evaluate(RUN_AXE, {"runOnly": COLOUR_RULES})]
    page.emulate_media(color_scheme="light")
    found += [f"light: {fault}" for fault in page.evaluate(RUN_AXE, {})]

    usual = page.viewport_size
    assert usual, "the page has no viewport to go back to"
    page.set_viewport_size(PHONE)
    if excess := page.evaluate(OVERFLOW):
        found.append(f"{excess} px too wide for a phone")
    page.set_viewport_size(usual)
    return [f"{fault} ({page.url})" for fault in found]
