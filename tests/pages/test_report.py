import pytest

from tests.support.charts import fits_the_width, trace
from tests.support.processes import tickwise
from tests.support.ticks import QUICK, as_csv, timed_ticks
from tickwise import Stream
from tickwise.evaluation.recording import record_run
from tickwise.schema.tick import read_ticks


def test_the_report_is_one_page_with_the_library_s_figures_and_keeps_names_as_text(page, tmp_path):
    ticks, file = timed_ticks(400), tmp_path / "<img src=x>.csv"
    file.write_text(as_csv(ticks).replace("price", "</script><img>", 1))
    tickwise("report", file, "-o", tmp_path / "report.html")
    stream = Stream(history=ticks[:200], warmup=200)
    frame = stream.update_many(ticks[200:])
    page.goto((tmp_path / "report.html").as_uri())
    columns = {
        ("Price", "price"): "price",
        ("Volatility", "mean"): "state.volatility.mean",
        ("Jump", "jump"): "state.jump_probability",
        ("Ensemble", "svj"): "models.svj.weight",
    }
    for chart, column in columns.items():
        assert trace(page, *chart) == pytest.approx(list(frame[column]), rel=1e-6)
    smoothed = [each.state.volatility.mean for each in stream.smoothed(1000)[-200:]]
    assert trace(page, "Volatility", "smoothed") == pytest.approx(smoothed, rel=1e-6)
    assert trace(page, "Calibration", "ticks") == stream.diagnostics().pit_histogram
    assert page.locator("img").count() == 0 and page.get_by_role("heading", name="<img src=x>").is_visible()
    page.set_viewport_size({"width": 360, "height": 700})
    page.reload()
    assert trace(page, "Price", "price") and fits_the_width(page)


def test_a_long_run_is_thinned_and_keeps_its_crash_and_its_last_tick():
    ticks = timed_ticks(7000)
    ticks[3334]["price"] *= 0.7
    ticks[3335]["rebase"] = True
    charts, caveats = record_run(Stream(**QUICK), read_ticks(ticks, "price", "ticks"), lambda _: None)
    seqs = [point["seq"] for point in charts["points"]]
    assert len(seqs) <= 3001 and {3335, 7000} <= set(seqs) and "every 3" in caveats
    assert len(charts["smoothed"]) > 0.99 * len(seqs) and charts["diagnostics"]["observations"] == 6998
