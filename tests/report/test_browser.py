"""The page in a real browser with no network, at a laptop's width."""

import dataclasses
import os
import shutil

import pytest
from made_up_studies import AWKWARD_NAMES, noisy_study

from mocboa_jax.report.write import report_outcome

FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]

FAULTS = """async () => {
    const faults = [];
    document.querySelectorAll("details").forEach(details => details.open = true);
    for (const image of document.images) {
        await image.decode().catch(() => faults.push(`broken image: ${image.alt}`));
    }
    for (const box of [document.documentElement, ...document.querySelectorAll(".scroll")])
        if (box.scrollWidth > box.clientWidth + 1) faults.push(`too wide: ${box.innerText.slice(0, 80)}`);
    const boxes = [...document.images].map(image => [image.getBoundingClientRect(), image]);
    const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), range = new Range();
    while (texts.nextNode()) {
        const node = texts.currentNode;
        if (!node.data.trim()) continue;
        if (parseFloat(getComputedStyle(node.parentElement).fontSize) < 12) faults.push(`tiny: ${node.data}`);
        range.selectNodeContents(node);
        for (const box of range.getClientRects()) boxes.push([box, node]);
    }
    boxes.sort(([a], [b]) => a.top - b.top);
    boxes.forEach(([a, node], index) => {
        for (let next = index + 1; next < boxes.length && boxes[next][0].top < a.bottom - 2; next++) {
            const [b] = boxes[next];
            if (b.left < a.right - 1 && a.left < b.right - 1) faults.push(`overlap: ${node.textContent}`);
        }
    });
    return faults;
}"""


def test_the_page_is_whole_and_readable_for_one_problem_and_for_fifty(tmp_path):
    chromium = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if chromium is None:
        assert not os.environ.get("MOCBOA_REQUIRE_BROWSER"), "no chromium on PATH"
        pytest.skip("needs chromium on PATH")
    from playwright.sync_api import sync_playwright

    one = dataclasses.replace(noisy_study(AWKWARD_NAMES, 1), title="</title><img src=x>")
    fifty = noisy_study(["pareto", "epsilon", "cone-epsilon", "sdr", "mogsk", "nsga2", "moead", "spea2"], 50)
    # Drawing takes most of a report's time, and a problem with no feasible run has tables alone.
    for problem in fifty.problems[3:]:
        problem.feasible[:], problem.hypervolume[:] = False, 0

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=FLAGS)
        page = browser.new_context(offline=True, viewport={"width": 1280, "height": 720}).new_page()
        complaints, requests = [], []
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", complaints.append)
        page.on("request", lambda request: requests.append(request.url))
        for name, study, figures in [("one", one, 4), ("fifty", fifty, 11)]:
            path, answer = report_outcome(study, tmp_path / name)
            requests.clear()
            page.goto(path.as_uri())
            assert page.title() == study.title
            assert page.inner_text(".headline") == answer.headline
            assert page.locator(".headline").bounding_box()["y"] < 200
            assert page.evaluate(FAULTS) == []
            assert page.locator("#problems details").count() == len(study.problems)
            assert (page.locator("img").count(), page.locator("script").count()) == (figures, 0)
            assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
        assert complaints == []

        page.evaluate("document.querySelector('.headline').style.marginBottom = '-60px'")
        assert any(fault.startswith("overlap") for fault in page.evaluate(FAULTS))
