"""The dashboard in a real, headless Chromium."""

import shutil

import pytest
from lzservice.client import Client
from playwright.sync_api import expect, sync_playwright
from support.cases import load_case
from support.servers import Service, wait_until

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
QUIET = ("--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync")
MARKUP = "<img src=x onerror=alert(1)>"
DRIFT = {"A": 1, "B": 1, "C": 1, "W": {"radius": 0.1}, "V": {"radius": 0.1}}
PAIR = {"A": [[1, 0], [0, 1]], "C": [[1, 0], [1, 1]], "W": {"radius": 0.1}, "V": {"radius": 0.5}}
# The share of a canvas that has each of the three inks, in the light theme.
INKS = """canvas => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const share = (ink) => {
    let count = 0;
    for (let i = 0; i < data.length; i += 4)
      count += data[i + 3] > 60 && ink.every((v, c) => Math.abs(data[i + c] - v) < 9);
    return (4 * count) / data.length;
  };
  return { band: share([47, 111, 222]), alarm: share([201, 42, 42]), hatch: share([154, 164, 179]) };
}"""


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        pytest.skip("Chromium is not on the path")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-gpu", *QUIET])


@pytest.fixture
def page(browser):
    """A page that must end with no script error, and having asked nothing of any other host."""
    with browser.new_context(viewport={"width": 1360, "height": 900}) as context:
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


def test_a_live_band_with_an_unbounded_stretch_and_an_alarm(page, service, client, new_id):
    system = client.register(
        new_id(), DRIFT | {"states": MARKUP}, limits={MARKUP: {"direction": 1, "upper": 2}}
    )
    page.goto(f"{service.url}/#systems/{system.id}")
    expect(page.locator("main")).to_contain_text("No samples yet")
    expect(page.locator(".chart h3")).to_have_text(MARKUP)

    system.send_batch([{"u": 0}] * 5)
    expect(page.locator(".chart output")).to_have_text("unbounded")
    wait_until(lambda: inks(page, ".chart")["hatch"] > 0.03)
    assert inks(page, ".chart")["band"] == 0

    system.send_batch([{"u": 0, "y": 1, "time": MARKUP}] * 10)
    expect(page.locator(".chart output")).to_have_text("0.899 to 1.101")  # rounded outwards
    expect(page.locator("#status")).to_have_text("no alarm")
    expect(page.locator("tr", has_text=MARKUP)).to_contain_text("safe")
    assert inks(page, ".chart")["band"] > 0.2 and inks(page, ".chart")["alarm"] == 0

    system.send(u=0, y=5)
    expect(page.locator("#status")).to_have_text("alarm now")
    expect(page.locator("tr", has_text=MARKUP)).to_contain_text("violated")
    assert inks(page, ".chart")["alarm"] > 0
    page.get_by_label("Samples shown").select_option(index=1)
    system.send(u=0, y=5)
    expect(page.locator("#status")).to_have_text("1 alarm")

    system.delete()
    expect(page.locator("main h2")).to_have_text([system.id])


def test_an_open_alarm_is_explained_until_it_is_acknowledged(page, service, client, new_id):
    model = DRIFT | {"C": [[1], [1]], "outputs": ["sound", MARKUP]}
    system = client.register(new_id(), model, on_inconsistent="isolate")
    system.send_batch([{"u": 0, "y": y} for y in ([1, 1], [1, 4], [1, 1])])
    page.goto(f"{service.url}/#systems/{system.id}")
    expect(page.locator("#alarm h2")).to_have_text("Alarm at k = 1")
    expect(page.locator("#alarm tbody tr").last).to_have_text(f"{MARKUP}40.699 to 1.3012.7 abovesuspect")
    expect(page.locator("#status")).to_have_text("1 alarm")
    system.acknowledge(1)
    expect(page.locator("#status")).to_have_text("acknowledged")
    expect(page.locator("#alarm")).to_be_hidden()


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
    page.goto(f"{service.url}/#banks/{bank.id}")
    expect(page.locator("#status")).to_have_text("watching")
    expect(page.locator("tr", has_text="constructor")).to_contain_text("not started")
    bank.send(u=1, y=0)
    expect(page.locator("#status")).to_have_text("2 candidates")
    bank.send(u=1, y=0)
    expect(page.locator("#verdict")).to_contain_text(f"Diagnosis: “{MARKUP}”")
    expect(page.locator("tr", has_text="constructor")).to_contain_text("excluded at k = 2")
    wait_until(lambda: inks(page, ".chart")["band"] > 0.1)
    bank.send(u=1, y=9)
    expect(page.locator("#status")).to_have_text("no model fits")


def test_a_job_shows_its_input_and_margins(page, service, client):
    job = load_case("afd-paper4")["job"]
    job["models"] = dict(zip([MARKUP, "b", "c", "d"], job["models"].values(), strict=True))
    submitted = client.submit(**job)
    page.goto(service.url)
    page.locator(f"#jobs a[title='{submitted.id}']").click()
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


def test_keys_paging_and_an_outage(page, tmp_path):
    keys = {
        "LINEZONO_READ_KEYS": "a-read-key-for-this-test",
        "LINEZONO_WRITE_KEYS": "a-write-key-for-this-test",
    }
    read, write = keys.values()
    with Service(tmp_path, env=keys) as service, Client(service.url, key=write, retry_for=200) as client:
        page.goto(service.url)
        for key, note in (("wrong", "A read key is enough"), (read, "not accepted")):
            expect(page.locator("#login")).to_contain_text(note)
            page.get_by_label("Key", exact=True).fill(key)
            page.get_by_role("button", name="Open").click()
        expect(page.locator("#systems")).to_contain_text("None")

        system = client.register("a-rig", PAIR)
        system.send_batch([{"y": [0, 0]}, {"y": [9, 9]}, {"y": [9, 9]}])
        expect(page.locator("#systems a")).to_have_text("a-rig1 alarm")
        expect(page.locator("#plane")).to_contain_text("At k = 2")

        for i in range(100):
            client.register(f"b{i:02}", DRIFT)
        page.locator("#systems").get_by_role("button", name="Next").click()
        expect(page.locator("#systems a")).to_have_text(["b99no samples"])

        service.kill()
        expect(page.locator("#offline")).to_be_visible()
        expect(page.locator("main header")).to_contain_text("reconnecting")
        service.start()
        system.send(y=[9, 9])
        expect(page.locator(".facts dd").first).to_have_text("3")
        expect(page.locator("#offline")).to_be_hidden()

        page.get_by_role("button", name="Forget key").click()
        expect(page.locator("#login")).to_be_visible()
    assert not any(read in url for url in page.urls)


def test_only_the_dashboards_files_are_served(http):
    assert "default-src 'self'" in http.get("/").headers["Content-Security-Policy"]
    assert http.get("/assets/app.js").headers["Content-Type"].startswith("text/javascript")
    assert [http.get(f"/assets/{name}").status_code for name in ("", "absent.js", "..%2f__init__.py")] == [
        404
    ] * 3
