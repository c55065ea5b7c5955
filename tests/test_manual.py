"""The README and the manual: every example runs, every link leads somewhere, and the reference is current."""

import multiprocessing
import re
import runpy
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pytest
from manual_examples import compile_quickly, run_script, session_failures

import mocboa_jax as mj
from mocboa_jax.algorithms import parts

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
API = ROOT / "docs" / "api.md"
FENCE = r"^```{}\n(.*?)^```"
SESSIONS = dict(re.findall(r"^### `(\w+)`.*?" + FENCE.format("pycon"), API.read_text("utf-8"), re.M | re.S))


def examples(page):
    return "\n".join(re.findall(FENCE.format("python"), page.read_text("utf-8"), re.M | re.S))


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.fixture(scope="module")
def elsewhere():
    """One other process for all examples: they share their compiled programs, and leave the tests' alone."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), compile_quickly) as process:
        yield lambda function, *arguments: process.submit(function, *arguments).result()


@pytest.mark.parametrize("page", [*filter(examples, PAGES)], ids=name_of)
@pytest.mark.examples
def test_examples_run(page, elsewhere, tmp_path):
    (tmp_path / "examples.py").write_text(examples(page), encoding="utf-8")
    elsewhere(run_script, tmp_path / "examples.py")


@pytest.mark.parametrize("name", SESSIONS)
@pytest.mark.examples
def test_docstring_examples_run(name, elsewhere, tmp_path):
    failures = elsewhere(session_failures, examples(API), SESSIONS[name], tmp_path)
    assert not failures, failures


def test_the_reference_is_current():
    script = runpy.run_path(str(ROOT / "docs" / "scripts" / "api.py"))
    assert script["page"]() == API.read_text("utf-8"), "run python docs/scripts/api.py"


def test_the_reference_has_every_public_name():
    imports = re.findall(r"^from mocboa\S+ import (.+)", "\n".join(map(examples, PAGES)), re.M)
    shown = {name for names in imports for name in names.split(", ")} - {"parts"}
    assert {*mj.__all__, *parts.__all__, *shown} <= set(SESSIONS)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
