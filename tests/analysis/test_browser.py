"""The report in headless Chromium."""

import os
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

from irsmd_dist.analysis.report.page import write_report
from tests.analysis.made_up import bowl, point, write

CHROMIUM = os.environ.get("CHROMIUM") or next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not CHROMIUM, reason="needs Chromium on PATH, or its path in $CHROMIUM"),
]

MARKS_BY_FIGURE = """figures => figures.map(figure =>
    [...figure.querySelectorAll('.js-line, .point, .hm image')].filter(mark => {
        const box = mark.getBoundingClientRect();
        return box.width + box.height > 0;
    }).length)"""


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-gpu", "--disable-quic"])


@contextmanager
def opened(browser, results):
    """The report's page, which must log no error and ask for nothing but itself."""
    path = results.folder / "report.html"
    write_report(results, path)
    errors, requests = [], []
    with browser.new_page() as page:
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        yield page
    assert errors == []
    assert [url for url in requests if not url.startswith(("data:", "blob:"))] == [path.as_uri()]


def drawn_figures(page):
    page.wait_for_selector("article[data-drawn]:visible")
    marks = page.locator("article:visible .figure").evaluate_all(MARKS_BY_FIGURE)
    assert all(marks), marks
    return len(marks)


def test_each_figure_is_drawn_and_the_table_sorts(browser, tmp_path):
    grid = bowl(2, {"proven_rate": 0.3}, a=[0.55, 0.7], b=[0.2, 0.4], gamma0=[0.1, 1, 2, 10, 20, 1000])
    with opened(browser, write(tmp_path, [*grid, point([0.5, 0.4], 1, method="smd")])) as page:
        assert drawn_figures(page) == 14
        assert page.locator("article h2").all_inner_texts() == [
            *("Methods", "Convergence", "One parameter at a time", "Pairs of axes", "Pareto front"),
            *("Importance of the axes", "Solution", "All points"),
        ]
        assert all(text in page.inner_text("article") for text in ("proven slope, −0.3", "Theorem 1"))

        section = page.locator("article section").last
        assert section.locator("tbody tr").count() == 20
        section.locator(".more").click()
        index = section.locator("th").all_inner_texts().index("feasibility gap")
        for descending in (False, True):
            section.locator("th").nth(index).click()
            texts = section.locator(f"td:nth-child({index + 1})").all_inner_texts()
            gaps = [float(text) for text in texts[:21]]
            assert gaps == sorted(gaps, reverse=descending)
            assert texts[21:] == ["-"] * 4


def test_awkward_results_break_no_plot(browser, tmp_path):
    unknown = {"feasibility_gap": None, "optimality_gap": None}
    zeros = [point([0.0, 0.0], 0, problem="0", gamma0=1), point([0.0, 1e-4], [0, 1], problem="0", gamma0=2)]
    negative = [[run | unknown for run in point(-g, -20, problem="1", slope=0.1, gamma0=g)] for g in (1, 2)]
    step = point(0.0, 0, problem="2", iterations=1, seconds=0.0)
    with opened(browser, write(tmp_path, [*zeros, *negative, step, point("diverged", 0, problem="3")])) as page:
        counts = [drawn_figures(page)]
        for label in "12":
            page.select_option("nav select", label)
            counts.append(drawn_figures(page))
        assert counts == [3, 3, 2]
        page.click("#overview a >> text=3")
        page.wait_for_selector("#problem-3")
        assert "no run ended ok" in page.inner_text("article:visible")


def test_the_users_names_stay_text(browser, tmp_path):
    names = ["<b>=1+1", "</script><i>x", "%{x} &amp; {{ 1 }}"]
    points = [point(0, 1, problem=names[1], x0_file=name, x=[3, 2, 1]) for name in names]
    points.append(point("failed", 0, problem=names[1], message="<b>boom</b>"))
    with opened(browser, write(tmp_path, points, feature_names=names, notes=["<b>note"])) as page:
        drawn_figures(page)
        assert page.locator("section:has(h2:text('Solution')) .ytick").all_text_contents() == names
        assert f"x0_file={names[0]}" in page.locator(".legendtext").all_text_contents()
        assert page.inner_text("h1") == names[1]
        assert "<b>boom</b>" in page.inner_text("#trouble")
        assert page.locator("b, i").count() == 0


def test_a_sweep_without_runs_has_a_page(browser, tmp_path):
    with opened(browser, write(tmp_path, [])) as page:
        assert "No run has finished yet." in page.inner_text("header")
