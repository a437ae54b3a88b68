import shutil

import pytest
from playwright.sync_api import sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs chromium on the PATH")


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic"]
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=flags)


def visit(browser, path):
    """The open page, what it asked for besides itself, and what it complained of."""
    page = browser.new_page(offline=True)
    requests, complaints = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.goto(path.as_uri())
    others = [url for url in requests if url != path.as_uri() and not url.startswith("data:")]
    return page, others, complaints


def test_the_page_stands_alone_and_names_stay_text(browser, written, tmp_path):
    folder, _, names, warning = written
    forwarded = tmp_path / "forwarded.html"
    shutil.copy(folder / "report.html", forwarded)
    page, requests, complaints = visit(browser, forwarded)
    assert requests == []
    assert complaints == []
    assert page.evaluate("[...document.images].map(image => image.naturalWidth)") == [1500] * 9
    assert all(name in page.inner_text("#equations") and name in page.title() for name in names)
    assert warning in page.inner_text("#warnings")
    assert page.locator("b, script").count() == 0
    tops = [page.locator(part).bounding_box()["y"] for part in ("#equations", "#warnings", "#laws")]
    assert tops == sorted(tops)
    page.set_viewport_size({"width": 400, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 400


def test_a_page_that_needs_another_file_would_be_caught(browser, tmp_path):
    (tmp_path / "leaky.html").write_text("<img src='missing.png'>")
    _, requests, complaints = visit(browser, tmp_path / "leaky.html")
    assert requests == [(tmp_path / "missing.png").as_uri()]
    assert complaints
