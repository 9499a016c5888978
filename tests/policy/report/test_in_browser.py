import os

import pytest

from expfam import bernoulli
from policy import TrackAndStop, best_arm
from policy.report.page import as_page
from tests.policy.report.browser import find_browser, open_tab

pytestmark = pytest.mark.slow

WINNER = "<script>console.error(1)</script>"
NAMES = [
    WINNER,
    '"><img src=x onerror="console.error(2)">',
    "</svg>$a$ &amp; \x1b 見出し",
    "w" * 90,
]
MARKUP = "</title><b id=injected>x</b><!--"
#: Draws each picture on a canvas, and counts the pixels that are not white.
INK = """[...document.images].map(image => {
    const context = new OffscreenCanvas(200, 200).getContext("2d");
    context.drawImage(image, 0, 0, 200, 200);
    const pixels = context.getImageData(0, 0, 200, 200).data;
    return pixels.filter((v, i) => i % 4 == 0 && v && v < 200).length;
})"""


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    if not (program := find_browser()):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not on the PATH")
    with open_tab(program, tmp_path_factory.mktemp("profile")) as opened:
        yield opened


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    test, rounds = TrackAndStop(best_arm(bernoulli(), NAMES), alpha=0.05, stopping="mixture"), []
    for week in (1, 2, 3):
        test.tell_totals(NAMES, [500] * 4, [100, 60, 55, 50])
        rounds.append((f"{MARKUP} {week}", test.samples))
    path = tmp_path_factory.mktemp("report") / "report.html"
    page = as_page(test, title=MARKUP, rounds=rounds, assumptions=[MARKUP], warnings=[MARKUP])
    path.write_text(page, encoding="utf-8")
    return path


@pytest.mark.parametrize("width", [1366, 390])
def test_the_report_shows_its_verdict_and_pictures_offline(width, tab, report):
    tab.show(report, width)
    assert tab.value("verdict.innerText") == f"Decided: “{WINNER}” has the highest average."
    ink = tab.value(INK)
    assert len(ink) == 2
    assert min(ink) > 100
    assert tab.value("document.title") == MARKUP
    assert tab.value("document.querySelectorAll('script, #injected').length") == 0
    text = tab.value("document.body.innerText")
    assert all(name.replace("\x1b", r"\x1b") in text for name in NAMES)
    assert tab.value("document.documentElement.scrollWidth") <= width
    assert tab.value(
        "[...document.querySelectorAll('.table')].every(t => t.scrollWidth <= t.clientWidth)"
    )
    assert [url for url in tab.requests if not url.startswith("data:")] == [report.as_uri()]
    assert tab.complaints == []


def test_an_error_on_the_console_would_be_noticed(tab, report):
    broken = report.with_name("broken.html")
    broken.write_text(report.read_text("utf-8").replace("<main>", f"<main>{WINNER}"), "utf-8")
    tab.show(broken, 390)
    tab.value("0")
    assert tab.complaints
