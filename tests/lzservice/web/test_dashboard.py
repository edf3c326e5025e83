"""The dashboard in a real, headless Chromium."""

import csv

import pytest
from lzservice.client import Client
from playwright.sync_api import expect
from support.browser import chromium
from support.cases import load_case
from support.servers import Service, wait_until

MARKUP = "<img src=x onerror=alert(1)>"
DRIFT = {"A": 1, "B": 1, "C": 1, "W": {"radius": 0.1}, "V": {"radius": 0.1}}
PAIR = {"A": [[1, 0], [0, 1]], "C": [[1, 0], [1, 1]], "W": {"radius": 0.1}, "V": {"radius": 0.5}}
# The share of a canvas that has each ink, in the light theme.
INKS = """canvas => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const share = (ink) => {
    let count = 0;
    for (let i = 0; i < data.length; i += 4)
      count += data[i + 3] > 60 && ink.every((v, c) => Math.abs(data[i + c] - v) < 9);
    return (4 * count) / data.length;
  };
  return {
    band: share([47, 111, 222]), allowed: share([61, 154, 154]), doubt: share([160, 140, 106]),
    alarm: share([201, 42, 42]), hatch: share([154, 164, 179]),
  };
}"""


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=60_000)
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    """A page that must end with no script error, and having asked nothing of any other host."""
    with browser.new_context(viewport={"width": 1360, "height": 900}, timezone_id="Europe/Berlin") as context:
        page = context.new_page()
        page.set_default_timeout(60_000)
        faults, page.urls = [], []
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
        page.on("request", lambda request: page.urls.append(request.url))
        yield page
        assert page.locator("main img").count() == 0
    assert faults == [] and all(url.startswith("http://127.0.0.1:") for url in page.urls)


@pytest.fixture
def client(service):
    with Client(service.url) as client:
        yield client


def inks(page, selector):
    return page.locator(f"{selector} canvas").first.evaluate(INKS)


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def test_a_band_with_an_unbounded_stretch_and_an_alarm(page, service, client, new_id):
    model = DRIFT | {"states": MARKUP, "units": {MARKUP: "<b>"}}
    system = client.register(new_id(), model, limits={MARKUP: {"direction": 1, "upper": 2}})
    page.goto(f"{service.url}/#systems/{system.id}")
    expect(page.locator("#heard")).to_have_text("No samples yet")

    system.send_batch([{"u": 0}] * 5)
    expect(page.locator("#states")).to_contain_text(f"Unbounded throughout: {MARKUP}.")
    expect(page.locator("#states .chart")).to_have_count(0)

    system.send_batch([{"u": 0, "y": 1, "time": MARKUP}] * 10)
    expect(page.locator("#states output")).to_have_text("0.899 to 1.101 <b>")  # rounded outwards
    expect(page.locator("#states h3")).to_have_text(f"{MARKUP} <b>")
    expect(page.locator("#states")).to_contain_text("guaranteed bounds")
    expect(page.locator("#status")).to_have_text("ok")
    expect(page.locator("#limits tr", has_text=MARKUP)).to_contain_text("≤ 2 <b>safe")
    wait_until(lambda: (ink := inks(page, "#states"))["band"] > 0.2 and ink["hatch"] > 0.01 > ink["alarm"])
    wait_until(lambda: inks(page, "#readings")["allowed"] > 0.2)

    system.send(u=0, y=5)
    expect(page.locator("#status .badge")).to_have_text(["alarm", "limit violated"])
    expect(page.locator("#limits tr", has_text=MARKUP)).to_contain_text("violated")
    expect(page.locator("main")).not_to_contain_text("guaranteed")
    assert inks(page, "#states")["alarm"] > 0 and inks(page, "#states")["doubt"] > 0
    page.get_by_label("Samples shown").select_option(index=1)
    button(page, "Acknowledge").click()
    expect(page.locator("#status")).to_have_text("limit violated")

    system.retune(model | {"outputs": ["renamed"]})
    expect(page.locator("#readings h3")).to_have_text("renamed")
    system.delete()
    expect(page.locator("main h2")).to_have_text([system.id])


def test_alarms_are_explained_and_acknowledged_and_the_history_is_exported(page, service, client, new_id):
    model = DRIFT | {"C": [[1], [1]], "outputs": ['=1+1, "sound"', MARKUP]}
    system = client.register(new_id(), model, on_inconsistent="isolate")
    system.send_batch([{"u": 0, "y": y} for y in ([1, 1], [1, 4], [1, 5], [1, 6], [1, None])])
    page.goto(f"{service.url}/#systems/{system.id}")
    expect(page.locator("#alarm h2")).to_have_text("Alarm at k = 1")
    expect(page.locator("#alarm tbody tr").nth(1)).to_have_text(f"{MARKUP} suspect40.699 to 1.3012.7 above")
    page.get_by_text("2 later alarms").click()
    expect(page.locator("#alarm details tbody tr").last).to_contain_text(f"k = 3{MARKUP} read 6, 4.7 above")
    system.supply(4, [None, 1.05])
    expect(page.locator("#readings output").last).to_have_text("1.05")

    button(page, "Acknowledge").click()
    expect(page.locator("#alarm h2")).to_have_text("Alarm at k = 2")
    button(page, "Acknowledge all to k = 3").click()
    expect(page.locator("#status")).to_have_text("ok")
    expect(page.locator("#alarm")).to_be_hidden()
    expect(page.locator("#acknowledged")).to_contain_text("3 in these samples")

    with page.expect_download() as download:
        button(page, "Export CSV").click()
    rows = [*csv.DictReader(download.value.path().read_text().splitlines())]
    assert [row[MARKUP] for row in rows] == ["1", "4", "5", "6", "1.05"] and rows[0]['\'=1+1, "sound"'] == "1"
    assert [float(row["x1_lower"]) for row in rows] == [each.lower[0] for each in system.history()]

    for choice, since in (("Cancel", 0), ("Reset", 5)):
        button(page, "Reset…").click()
        button(page, choice).click()
        expect(page.locator(".facts")).to_contain_text(f"k = {since}")
        assert system.enclosure().since == since


def test_real_time_zoom_parameters_and_silence(page, service, client, new_id):
    model = {
        "states": ["x"],
        "inputs": ["feed"],
        "outputs": ["y"],
        "parameters": {"gain": {"lower": 1, "upper": 3}},
        "noise": {"v": {"radius": 0.1}},
        "equations": ["next(x) = gain + feed", "y = x + v"],
        "units": {"gain": "kg", "feed": "kg"},
    }
    system = client.register(new_id(), model, hold=["feed"], stale_after=0.01)
    stamps = [f"2024-03-14T09:{minute:02}:00Z" for minute in range(40)]
    system.send_batch({"u": None if k else 1, "y": 3, "time": stamp} for k, stamp in enumerate(stamps))
    page.goto(f"{service.url}/#systems/{system.id}")
    expect(page.locator("#status")).to_have_text("stale")
    expect(page.locator("#parameters output")).to_have_text("1.899 to 2.101 kg")
    span = page.locator(".tools .hint")
    expect(span).to_contain_text("From 2024-03-14 10:00:00, k = 0")  # in the browser's zone

    plot = page.locator("#readings .u-over").bounding_box()
    page.mouse.move(plot["x"] + plot["width"] * 20.5 / 40, plot["y"] + 30)
    expect(page.locator("#readings output")).to_have_text(
        "2024-03-14 10:20:00, k = 20: 3, allowed 2.799 to 3.201"
    )
    page.mouse.down()
    page.mouse.move(plot["x"] + plot["width"] * 0.8, plot["y"] + 30, steps=3)
    page.mouse.up()
    expect(span).to_contain_text("k = 20. Zoomed in")
    button(page, "Earlier").click()
    expect(span).to_contain_text("k = 14. Zoomed in")
    button(page, "Show all").click()
    expect(span).to_contain_text("k = 0. Drag")
    expect(page.locator("#inputs output")).to_have_text("1 kg")


def test_200_states_take_a_screen_or_two_even_on_a_phone(page, service, client, new_id):
    def diagonal(rows, step):
        return {"shape": [rows, 200], "entries": [[i, step * i, 1] for i in range(rows)]}

    noise = {"W": {"radius": 0.1}, "V": {"radius": 0.1}}
    system = client.register(new_id(), {"A": diagonal(200, 1), "C": diagonal(20, 10), **noise})
    system.send_batch([{"y": [0] * 20}, {"y": [0] * 19 + [9]}])
    page.set_viewport_size({"width": 380, "height": 800})
    page.goto(f"{service.url}/#systems/{system.id}")
    expect(page.locator("#readings h3").first).to_have_text("y20")  # the suspect comes first
    expect(page.locator("#states")).to_contain_text("x9 and 172 more")
    expect(page.locator("#states .chart")).to_have_count(6)
    width, height = page.evaluate("[document.body.scrollWidth, document.body.scrollHeight]")
    assert width <= 380 and height < 3500
    page.get_by_label("Find states").fill("X19")
    expect(page.locator("#states h3")).to_have_text(["x191"])


def test_the_fleet_shows_what_needs_attention_first(page, service, client, new_id):
    site, limits = new_id(), {MARKUP: {"direction": 1, "upper": 2}}
    for i in range(60):
        client.register(f"{site}.a{i:02}", DRIFT)
    for name, readings in {"x": [0], "y": [5], "z": [0, 1]}.items():
        system = client.register(f"{site}.{name}", DRIFT, limits=limits, stale_after=0.01)
        system.send_batch({"u": 0, "y": y} for y in readings)
    page.goto(service.url)
    page.get_by_label("Search by id").fill(site.upper())
    rows = page.locator("#systems a")
    expect(rows.locator("b")).to_have_text(
        [f"{site}.{name}" for name in [*"zyx", *(f"a{i:02}" for i in range(47))]]
    )
    expect(rows.nth(0)).to_contain_text(
        "y1 read 1, 0.7 above what the model allowed. Suspect: y1. No sample for"
    )
    expect(rows.nth(1)).to_contain_text(f"limit violated{site}.yViolated: {MARKUP}.")
    wait_until(lambda: page.locator(".counts .ok strong").inner_text() == f"{client.counts()['ok']:,}")
    button(page, "Next").click()
    expect(rows).to_have_count(13)

    page.locator(".counts .stale").click()
    expect(rows.locator("b")).to_have_text([f"{site}.x"])
    rows.click()
    expect(page.locator("h1")).to_have_text(f"{site}.x")
    page.go_back()  # to the same filter and search
    expect(rows.locator("b")).to_have_text([f"{site}.x"])


def test_the_set_is_a_plane_then_a_strip_then_a_polygon(page, service, client, new_id):
    system = client.register(new_id(), PAIR)
    page.goto(f"{service.url}/#systems/{system.id}")
    expect(page.locator("#plane")).to_contain_text("The whole plane")
    system.send(y=[None, 3])
    expect(page.locator("#plane")).to_contain_text("strip")
    wait_until(lambda: inks(page, "#plane")["band"] > 0.05)
    system.reset()
    system.send(y=[1, 3])
    expect(page.locator("#plane")).to_contain_text("At k = 1. Every possible pair")
    # The parallelogram fills half of its box, the box 1/1.3² of the plot, and the plot most of the canvas.
    wait_until(lambda: 0.2 < inks(page, "#plane")["band"] < 0.3)
    page.get_by_label("Horizontal state").select_option("x2")
    expect(page.get_by_label("Vertical state")).to_have_value("x1")


def test_a_bank_goes_from_watching_to_a_diagnosis(page, service, client, new_id):
    models = {"ok": DRIFT, MARKUP: DRIFT | {"B": 0}, "constructor": DRIFT | {"B": -1}}
    bank = client.register_bank(new_id(), models, watch="ok")
    bank.send(u=1, y=0)
    page.goto(f"{service.url}/#banks?search={bank.id}")
    page.locator("#banks a", has_text="The data fit “ok”").click()
    expect(page.locator("#status")).to_have_text("okwatching")
    expect(page.locator("tr", has_text="constructor")).to_contain_text("not started")
    bank.send(u=1, y=0)
    expect(page.locator("#status")).to_have_text("alarm2 candidates")
    bank.send(u=1, y=0)
    expect(page.locator("#verdict")).to_contain_text(f"Diagnosis: “{MARKUP}”")
    expect(page.locator("tr", has_text="constructor")).to_contain_text("excluded at k = 2")
    wait_until(lambda: inks(page, "#states")["doubt"] > 0.1)
    bank.send(u=1, y=9)
    expect(page.locator("#status")).to_have_text("alarmno model fits")


def test_a_job_shows_its_input_and_margins(page, service, client):
    job = load_case("afd-paper4")["job"]
    job["models"] = dict(zip([MARKUP, "b", "c", "d"], job["models"].values(), strict=True))
    submitted = client.submit(**job)
    page.goto(service.url)
    page.get_by_role("link", name="Jobs").click()
    page.locator("#jobs a", has_text=submitted.id).click()
    expect(page.locator("#status")).to_contain_text("optimal", timeout=200_000)
    expect(page.locator(".facts")).to_contain_text("9.20")
    margins = page.locator("section", has_text="Margins").locator("tbody tr")
    expect(margins).to_have_count(6)
    expect(margins.first).to_contain_text(MARKUP)
    expect(page.locator("section", has_text="Designed input").locator("tbody tr")).to_have_count(4)
    wait_until(lambda: inks(page, ".chart")["band"] > 0)


def test_a_running_job_shows_progress_and_can_be_cancelled(page, service, client):
    job = client.submit(**load_case("afd-bank8")["job"] | {"method": "reduced", "time_limit": 200})
    try:
        page.goto(f"{service.url}/#jobs/{job.id}")
        expect(page.locator("#status")).to_have_text("running")
        expect(page.locator(".facts div", has_text="Horizon").locator("dd")).not_to_have_text("–")
        expect(page.locator("progress")).to_be_visible()
        page.get_by_role("button", name="Cancel").click()
        expect(page.locator("#status")).to_have_text("cancelled")
    finally:
        job.cancel()


@pytest.mark.campaign
def test_keys_and_an_outage(page, tmp_path):
    keys = {
        "LINEZONO_READ_KEYS": "a-read-key-for-this-test",
        "LINEZONO_WRITE_KEYS": "a-write-key-for-this-test",
    }
    read, write = keys.values()

    def enter(key, note):
        expect(page.locator("#login")).to_contain_text(note)
        page.get_by_label("Key", exact=True).fill(key)
        button(page, "Open").click()

    with Service(tmp_path, env=keys) as service, Client(service.url, key=write, retry_for=200) as client:
        page.goto(service.url)
        enter("wrong", "A read key is enough")
        enter(read, "not accepted")
        expect(page.locator("#systems")).to_contain_text("No systems yet")

        system = client.register("a-rig", PAIR)
        system.send_batch([{"y": [0, 0]}, {"y": [9, 9]}, {"y": [9, 9]}])
        expect(page.locator("#tab-systems")).to_have_text("Systems1")
        page.locator("#systems a").click()
        expect(page.locator("#plane")).to_contain_text("At k = 2. An alarm is open")
        button(page, "Acknowledge").click()
        expect(page.locator("#login")).to_contain_text("needs a write key")
        page.keyboard.press("Escape")
        expect(page.locator("main")).to_contain_text("This key may only read")
        button(page, "Acknowledge").click()
        enter(write, "needs a write key")
        expect(page.locator("#status")).to_have_text("ok")

        service.kill()
        expect(page.locator("#offline")).to_be_visible()
        expect(page.locator("#heard")).to_have_text("reconnecting")
        service.start()
        system.send(y=[9, 9])
        expect(page.locator(".facts dd").first).to_have_text("3")
        expect(page.locator("#offline")).to_be_hidden()

        button(page, "Forget key").click()
        expect(page.locator("#login")).to_be_visible()
    assert not any(key in url for url in page.urls for key in (read, write))


def test_every_address_is_relative(page, service, client, new_id):
    def proxy(route):
        path = route.request.url.removeprefix(f"{service.url}/plant/a")
        route.continue_(url=service.url + path) if path.startswith("/") else route.abort()

    system = client.register(new_id(), PAIR)
    system.send_batch([{"y": [0, 0]}] * 3)
    page.route("**", proxy)
    page.goto(f"{service.url}/plant/a/#systems?search={system.id}")
    page.locator("#systems a").click()
    expect(page.locator("#plane")).to_contain_text("At k = 2")
    wait_until(lambda: inks(page, "#readings")["allowed"] > 0.1)
    assert "/plant/a/#systems/" in page.url
    assert page.evaluate("[...document.links].every((link) => link.pathname.startsWith('/plant/a/'))")


def test_only_the_dashboards_files_are_served(http):
    assert "default-src 'self'" in http.get("/").headers["Content-Security-Policy"]
    assert http.get("/assets/app.js").headers["Content-Type"].startswith("text/javascript")
    assert [http.get(f"/assets/{name}").status_code for name in ("", "absent.js", "..%2f__init__.py")] == [
        404
    ] * 3
