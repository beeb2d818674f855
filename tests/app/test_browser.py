"""One visit, as a teacher would make it. Solara answers 200 even when the page is blank."""

import re
import select
import signal
from urllib.parse import urlsplit

import pytest

COLOURED_PIXELS = """([title, colour]) => {
    const canvas = document.querySelector(`[aria-label^="${title}"] canvas`);
    if (!canvas?.width) return 0;
    // Below the title and the legend.
    const {data} = canvas.getContext("2d").getImageData(0, 45, canvas.width, canvas.height);
    const wanted = colour.match(/\\w\\w/g).map(hex => parseInt(hex, 16));
    let count = 0;
    for (let at = 0; at < data.length; at += 4)
        count += data[at + 3] > 150 && wanted.every((part, k) => Math.abs(data[at + k] - part) < 8);
    return count;
}"""


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def wait_for_week(page, week):
    page.get_by_role("heading", name=re.compile(rf"^Week {week}\b")).wait_for()


def step(page, start, end):
    """The numbers of susceptible, infected, recovered and dead in week `end`."""
    for week in range(start, end):
        press(page, "Step")
        wait_for_week(page, week + 1)
    legend = page.get_by_label(f"People in week {end}", exact=True)
    return [int(count.replace(",", "")) for count in re.findall(r"[\d,]+", legend.inner_text())]


def wait_for_ink(page, title, colour):
    page.wait_for_function(f"chart => ({COLOURED_PIXELS})(chart) > 15", arg=[title, colour])


@pytest.mark.slow
def test_a_lesson_in_the_browser(page, app):
    from playwright.sync_api import expect

    from experiments.app.palette import CHANNELS, ECONOMY, HEALTH

    urls, failures = [], []
    page.on("request", lambda request: urls.append(request.url))
    page.on("websocket", lambda socket: urls.append(socket.url))
    page.on("response", lambda answer: answer.status >= 400 and failures.append(answer.url))
    page.goto(f"http://{app.address}")

    # At first there are people and deterministic curves, and nothing scrolls.
    expect(page.locator(".charts canvas")).to_have_count(6)
    wait_for_ink(page, "Infected", "#111111")
    assert page.evaluate(COLOURED_PIXELS, ["Infected", HEALTH["I"].colour]) == 0
    expect(page.locator(".map .people.S").first).to_be_visible()
    expect(page.get_by_text("start with 20 cases")).to_be_in_viewport(ratio=0.98)
    expect(page.locator(".charts canvas").last).to_be_in_viewport(ratio=0.98)
    start = step(page, 0, 0)
    assert start == [1980, 20, 0, 0]

    # Step draws the agents' curves.
    early, free = step(page, 0, 3), step(page, 3, 16)
    wait_for_ink(page, "Infected", HEALTH["I"].colour)
    wait_for_ink(page, "Consumption", ECONOMY["consumption"].colour)
    wait_for_ink(page, "Infections a week", CHANNELS["infections_community"].colour)

    # Reset replays the seed, and the lever then changes its outcome.
    press(page, "Reset")
    assert step(page, 0, 0) == start
    assert step(page, 0, 3) == early
    slider = page.locator(".lever .v-slider")
    slider.click(position={"x": slider.bounding_box()["width"] - 1, "y": 10})
    expect(page.locator(".overruled")).to_contain_text("week 3. The dashed curves still assume no")
    expect(page.locator(".lever .rate")).to_have_text("200%")
    assert step(page, 3, 16) != free
    press(page, "Reset")
    expect(page.locator(".lever .rate")).to_have_text("off")

    # A bad seed is explained, and other settings start a new run.
    page.get_by_label("Seed").fill("-1")
    page.keyboard.press("Enter")
    expect(page.locator(".problem")).to_contain_text("0 or more")
    page.get_by_label("Seed").fill("1")
    page.keyboard.press("Enter")
    expect(page.locator(".problem")).to_be_hidden()
    page.locator(".v-select", has_text="Population").click()
    page.get_by_role("option", name="500", exact=True).click()
    expect(page.locator(".legend")).to_contain_text("Susceptible 480")

    # Play goes on by itself until Pause.
    press(page, "Play")
    wait_for_week(page, r"([5-9]|\d\d+)")
    press(page, "Pause")
    expect(page.get_by_role("button", name="Step")).to_be_enabled()

    assert {urlsplit(url).netloc for url in urls if url.startswith(("http", "ws"))} == {app.address}
    assert failures == []
    assert page.request.get(f"http://{app.address}/_solara/cdn/missing/file.js").status == 404
    app.process.send_signal(signal.SIGINT)
    assert app.process.wait(60) == 0
    assert "Traceback" not in app.errors.read_text()
    assert select.select([app.proxy], [], [], 0)[0] == [], "the server tried to use the network"
