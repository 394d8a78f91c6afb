"""The page in Chromium, on the views of real monitors. tests/kafka/test_page.py has it on Kafka."""

import re
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect

from tests.app.report.cases import HOSTILE
from tests.app.ui.serving import renamed, serving, two_incidents
from tests.app.worker.test_actions import NAME
from tests.browsing import browser, inked, watched  # noqa: F401

expect.set_options(timeout=30_000)


@pytest.fixture
def served(monkeypatch, tmp_path):
    with serving(monkeypatch) as site:
        site.duty = two_incidents(tmp_path)
        yield site


@pytest.fixture
def page(browser):  # noqa: F811
    with watched(browser) as opened:
        yield opened


@pytest.mark.parametrize(("width", "scheme"), [(360, "dark"), (1280, "light")])
def test_names_stay_text_and_inside_the_window(served, page, width, scheme):
    duty, name = served.duty, f"../{HOSTILE}\"'#?{'x' * 1000}"
    duty.feed(NAME, [b"<script>"])
    duty.act("acknowledge", alarm=duty.alarms[-1], note="NOTE").act("mute", since=4e9, until=5e9).clock(0)
    served.show(renamed(duty.sent, dict.fromkeys([NAME, "1", "known", "ada", "NOTE"], name)))
    page.set_viewport_size({"width": width, "height": 800})
    page.emulate_media(color_scheme=scheme)

    def require_plain():
        assert page.locator("body :is(img, script, style)").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= width

    page.goto(f"{served.url}?{urlencode({'q': name})}")
    expect(page.locator("h1")).to_have_text("1 open incident")
    require_plain()
    for link in ("#open .row-link", "nav a[href^=network]"):
        page.locator(link).click()
        expect(page.locator(link)).to_have_count(0)
        expect(page.locator("h1")).to_have_text(name.encode("unicode_escape").decode())
        page.locator(".plot canvas").first.wait_for()
        require_plain()
    page.reload()
    page.get_by_role("button", name="Mute…").click()
    assert page.locator("dialog").evaluate("dialog => dialog.scrollWidth <= dialog.clientWidth")
    require_plain()


def test_it_works_by_keyboard_and_keeps_its_focus_while_it_updates(served, page):
    served.show(served.duty.sent)
    page.goto(served.url)
    press, write = page.keyboard.press, page.keyboard.type
    expect(page.locator("h1")).to_have_text("1 open incident")
    write("/nothing")
    expect(page.locator("h1")).to_have_text("Nothing matches")
    press("Control+A")
    write("NET-a\n")
    expect(page.locator("#open .row-link")).to_be_focused()
    write("j")
    # The row that has the focus moves down.
    served.show(renamed(served.duty.sent, {served.duty.alarms[0].id: "later"}))
    expect(page.locator("#closed .row")).to_have_count(2)
    expect(page.locator(f"a[href$='{served.duty.alarms[0].id}']")).to_be_focused()
    page.locator("#open .row-link").press("Enter")

    expect(page.locator(".title .status")).to_have_text("Firing")
    write("agrace\n")
    expect(page.locator(".title")).to_contain_text("Acknowledgedby grace")
    panels, when = page.locator(".panels"), page.locator(".when")
    before = when.inner_text()
    panels.press("+")
    expect(when).not_to_have_text(before)
    press("0")
    expect(when).to_have_text(before)
    press("ArrowLeft")
    expect(page.locator(".heading output").first).to_have_text(re.compile(r"[\d.]+ against 7\.\d+"))

    write("m")
    press("ArrowRight")
    press("Enter")
    expect(page.locator(".remark")).to_contain_text("Muted until")
    assert served.actions[-1].until - served.actions[-1].at == pytest.approx(4 * 3600)
    expect(page.locator("dialog")).to_be_hidden()
    write("f")
    press("Escape")
    write("g")
    expect(page.locator("h1")).to_have_text("No open incidents")
    assert [action.action for action in served.actions] == ["acknowledge", "mute"]


def test_a_network_shows_its_incidents_on_its_time_axis_in_either_scheme(served, page):
    served.show(served.duty.sent)
    first = served.duty.alarms[0]
    page.goto(f"{served.url}network?name={NAME}")
    span, rate = page.locator(f".lane a[href$='{first.id}']"), page.locator(".plot").first
    span.wait_for()
    axis, box = rate.locator(".u-over").bounding_box(), span.bounding_box()
    assert (box["x"] - axis["x"]) / axis["width"] == pytest.approx(first.change_time / 1200, abs=0.004)
    assert inked(rate, (194, 24, 63))["left"] == pytest.approx(first.time / 1200, abs=0.004)
    page.locator(".u-over").last.hover(position={"x": axis["width"] / 2, "y": 5})
    for _ in range(2):
        page.wait_for_event("response", lambda response: "api/network" in response.url)
    expect(page.locator(".heading output").last).to_have_text(re.compile(r"1: \d+ events?"))
    expect(page.locator(".when")).to_have_text(re.compile(r"^(59\d|60\d)$"))
    page.emulate_media(color_scheme="dark")
    while not inked(rate, (255, 107, 136)):
        page.wait_for_event("response")
    span.click()
    expect(page.locator(".title .status")).to_have_text("Resolved")


def test_it_says_when_it_is_no_longer_live(monkeypatch, page):
    with serving(monkeypatch) as served:
        page.goto(f"{served.url}incidents/none")
        expect(page.locator("h1")).to_have_text("Not found")
        page.get_by_role("link", name="Go to the fleet").click()
        expect(page.locator("h1")).to_have_text("No networks yet")
    expect(page.locator("#troubles")).to_contain_text("has not been live since")
    expect(page.locator("h1")).to_have_text("No networks yet")


def test_another_site_cannot_trigger_an_action(served, browser):  # noqa: F811
    class Blank(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()

    attempts = """async ([url, network]) => {
        const body = JSON.stringify({action: "normal", network, by: "someone"});
        const json = {"Content-Type": "application/json"};
        for (const how of [{mode: "no-cors"}, {mode: "no-cors", headers: json}, {headers: json}]) {
            await fetch(url, {method: "POST", body, credentials: "include", ...how}).catch(() => {});
        }
    }"""
    with HTTPServer(("127.0.0.1", 0), Blank) as other, closing(browser.new_page()) as page:
        threading.Thread(target=other.serve_forever, daemon=True).start()
        for origin, count in ((f"http://127.0.0.1:{other.server_port}/", 0), (served.url, 1)):
            page.goto(origin)
            page.evaluate(attempts, [f"{served.url}api/actions", NAME])
            assert len(served.actions) == count
        page.close()
        other.shutdown()
