"""A browser for the tests of the report and the live page."""

from contextlib import closing, contextmanager
from urllib.parse import urlsplit

import pytest

from harness.page import CHROMIUM, chromium
from harness.workers import PATIENCE
from tests.support import missing

_INKED = """(plot, colour) => {
    const [canvas, over] = [plot.querySelector("canvas"), plot.querySelector(".u-over")];
    const [width, height] = [over.clientWidth, over.clientHeight];
    const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
    copy.drawImage(canvas, 0, 0);
    const {data} = copy.getImageData(over.offsetLeft, over.offsetTop, width, height);
    let [left, top] = [Infinity, Infinity];
    for (let pixel = 0; pixel < width * height; pixel++) {
        if (data[4 * pixel + 3] > 110 && colour.every((value, part) => Math.abs(data[4 * pixel + part] - value) < 25)) {
            [left, top] = [Math.min(left, (pixel % width) / width), Math.min(top, pixel / width / height)];
        }
    }
    return left < Infinity ? {left, top} : null;
}"""


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        missing("install chromium to test the report and the page")
    with chromium() as launched:
        yield launched


@contextmanager
def watched(browser, **options):
    """A page. Afterwards, it must have asked for nothing from outside, and its scripts must have had no trouble."""
    trouble = []

    def note_request(request):
        if not request.is_navigation_request() and urlsplit(request.url).netloc != urlsplit(page.url).netloc:
            trouble.append(request.url)

    with closing(browser.new_context(**options)) as context:
        page = context.new_page()
        page.set_default_timeout(1000 * PATIENCE / 4)
        page.on("request", note_request)
        # A refusal or an outage is for the page to explain.
        page.on("console", lambda line: line.text.startswith("Failed to load resource") or trouble.append(line.text))
        for event in ("pageerror", "dialog"):
            page.on(event, lambda what: trouble.append(str(what)))
        yield page
    assert not trouble, trouble


def inked(plot, colour):
    """How far from the left and from the top a chart's first pixels of a colour are, from 0 to 1."""
    return plot.evaluate(_INKED, colour)
