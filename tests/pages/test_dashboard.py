import pytest
from playwright.sync_api import expect

from tests.support.charts import fits_the_width, trace
from tests.support.processes import PATIENT, Service, free_port, wait_until
from tests.support.ticks import QUICK, timed_ticks

TICKS = timed_ticks(400)
PRICES = [tick["price"] for tick in TICKS]


def drop(page, name, text):
    script = """([name, text]) => {
        const transfer = new DataTransfer();
        transfer.items.add(new File([text], name));
        return transfer;
    }"""
    page.dispatch_event("body", "drop", {"dataTransfer": page.evaluate_handle(script, [name, text])})


def test_it_takes_a_key_keeps_names_as_text_moves_with_ticks_and_resumes_after_a_restart(page, tmp_path):
    name, flags = "<img src=x>", ["--data-dir", tmp_path]
    options = {"port": free_port(), "key": "write", "environment": PATIENT | {"TICKWISE_API_KEYS": "write"}}
    with Service(*flags, **options) as service:
        page.goto(service.url)
        for key, answer in (("wrong", "does not know that key"), ("write", "There are no streams yet")):
            expect(page.get_by_label("API key")).to_be_focused()
            page.keyboard.type(f"{key}\n")
            expect(page.get_by_text(answer)).to_be_visible()
        stream = service.create(name, **QUICK)
        stream.send(TICKS[:50])
        page.get_by_role("link", name=name).wait_for()
        while page.evaluate("document.activeElement.closest('#streams') === null"):
            page.keyboard.press("Tab")
        page.keyboard.press("Enter")
        expect(page.get_by_role("heading", name=name)).to_be_focused()
        wait_until(lambda: trace(page, "Price", "price") == PRICES[:50])
        before, last = stream.send(TICKS[50:60])[-2:]
        wait_until(lambda: trace(page, "Price", "price") == PRICES[:60])
        assert trace(page, "Price", "90% forecast")[-1] == before["forecast"]["price"]["quantiles"]["0.95"]
        assert trace(page, "Regime", "turbulent")[-1] == last["state"]["regimes"][1]
        wait_until(lambda: sum(trace(page, "Calibration", "ticks")) == 59)
        assert (page.locator("img").count(), page.errors) == (0, [])
    expect(page.get_by_text("Connection lost")).to_be_visible()
    with Service(*flags, **options) as service:
        service.stream(name).send(TICKS[60:70])
        wait_until(lambda: trace(page, "Price", "price") == PRICES[:70])
        expect(page.locator("#connection")).to_have_text("Connected")
        page.set_viewport_size({"width": 360, "height": 700})
        wait_until(lambda: fits_the_width(page), 10)
        # The browser itself logs each connection that fails.
        page.errors[:] = [
            text
            for text in page.errors
            if "WebSocket connection" not in text and "net::" not in text and "503" not in text
        ]
        page.close()


@pytest.mark.parametrize("model", ["hmm", pytest.param("auto", marks=pytest.mark.long)])
def test_a_dropped_file_becomes_a_live_stream_once_what_it_leaves_open_is_settled(page, service, model):
    # The last candle's high is below its close.
    candles = [(price, price + (row < 399 or -0.5), price - 1) for row, price in enumerate(PRICES)]
    rows = (
        f"01.02.2024 {row // 60:02}:{row % 60:02};" + ";".join(map(repr, candle)).replace(".", ",")
        for row, candle in enumerate(candles)
    )
    page.goto(service.url)
    page.get_by_text("Options", exact=True).click()
    page.get_by_label("Model").select_option(model)
    drop(page, f"Kurse {model}.csv", "Zeit;Kurs;Hoch;Tief\n" + "\n".join(rows))
    expect(page.locator("#upload-problem")).to_contain_text("1 February 2024 or 2 January 2024")
    assert "422" in page.errors.pop()
    page.get_by_label("Dates").select_option("day_first")
    page.get_by_role("button", name="Run it again").click()
    expect(page.get_by_text("Sent 400 of 400 ticks")).to_be_visible()
    wait_until(lambda: trace(page, "Price", "price") == PRICES[199:])
    expect(page.locator(".warnings")).to_contain_text("bad_candle this candle's prices contradict")
    info = service.stream(f"Kurse {model}").info()
    assert (info["status"], info["seq"], info["time"]) == ("live", 400, "2024-02-01T06:39:00Z")
