"""Write docs/api.md from the docstrings. A test checks that the page is current."""

import importlib
import inspect
import re
import textwrap
from pathlib import Path

PAGE = Path(__file__).parents[1] / "api.md"
INTRODUCTION = """\
<!-- Written by docs/scripts/api.py. To change this page, change a docstring and run that script. -->

# API reference

This page lists every public name with its arguments and an example. If the library is new to you, start with
[the design tutorial](designing.md). The tests run each example by itself, after these imports:

```python
import jax
import jax.numpy as jnp
import numpy as np

import mocboa_jax as mj
from mocboa_jax.algorithms import parts
```
"""
PREFIXES = {"mocboa_jax": "mj.", "mocboa_jax.algorithms.parts": "parts."}  # as the examples import them
# For each section: the page that teaches it, and its names by module.
SECTIONS = {
    "Stating a problem": (
        "own-problems.md",
        {"mocboa_jax": "Problem BlackBoxProblem Evaluation Space from_pymoo get_problem"},
    ),
    "Variables": ("variables.md", {"mocboa_jax": "Real Integer Choice Binary Permutation Tree"}),
    "Running": (
        "running.md",
        {"mocboa_jax": "minimize minimize_each Optimizer Search polish compile_for InputError"},
    ),
    "Results": ("running.md#the-result", {"mocboa_jax": "Result Front load"}),
    "Deciding": ("deciding.md", {"mocboa_jax": "robustness"}),
    "Studies": ("studies.md", {"mocboa_jax": "run_study load_study write_report tune"}),
    "Scores": (
        "scores.md",
        {
            "mocboa_jax": "hypervolume igd_plus Frame",
            "mocboa_jax.indicators.scores": "competition_hv",
            "mocboa_problems.published": "published_scores",
            "mocboa_problems.rwmop": "published_results",
        },
    ),
    "Extending": (
        "extending.md",
        {"mocboa_jax": "Algorithm Sorting setting Task Population Relation Candidates SuiteEntry Benchmark"},
    ),
    "Parts of an algorithm": (
        "extending.md#parts-to-build-with",
        {
            "mocboa_jax": "select_best non_dominated_sort crowding_distance",
            "mocboa_jax.algorithms.parts": "uniforms tournament crossover mutate differential Variation "
            "repair JacobianRequest reference_directions nearest_direction scaled unit_vectors ranks "
            "spea2_fitness neighbour_distance truncate best_rows",
        },
    ),
    "Parts of MOCBOA": (
        "mocboa.md#the-parts-alone",
        {
            "mocboa_jax.dominance": "pareto_survivors epsilon_survivors cone_epsilon_survivors "
            "strengthened_survivors",
            "mocboa_jax.selection": "update_archive",
            "mocboa_jax.operators.chef": "chef_count learn_from local_step archive_step one_variable",
        },
    ),
}
METHODS = {
    "Problem": "evaluate",
    "BlackBoxProblem": "evaluate",
    "Optimizer": "suggest observe outstanding ask tell pending result done",
    "Search": "init step run front",
    "Result": "front combined_front compromise summary plot explore to_dataframe save",
    "Front": "to_dataframe plot",
    "Algorithm": "ask tell init conclude front check takes_jacobians ask_jacobian tell_jacobian "
    "resampled averages_noise",
    "Sorting": "relation",
    "Task": "survivors",
    "Population": "take join only replaced dominates",
}
HIDDEN = {"self", "unknown", "unnamed"}  # the last two only catch mistakes
WIDTH = 80


def parameters(thing):
    found = inspect.signature(thing).parameters.values()
    return [one.replace(annotation=one.empty) for one in found if one.name not in HIDDEN]


def call(name, thing):
    """As `name(a, b=1)`, without annotations."""
    return name + str(inspect.Signature(parameters(thing))).replace("'", '"')


def wrapped(signature):
    if len(signature) <= WIDTH:
        return signature
    name, inside = signature[:-1].split("(", 1)
    return "\n".join([f"{name}(", *(f"    {line}" for line in textwrap.wrap(inside, WIDTH - 4)), ")"])


def sections(thing):
    """A docstring's opening text, and its indented sections by their titles."""
    text, *rest = re.split(r"^(Args|Attributes|Example):\n", inspect.getdoc(thing), flags=re.MULTILINE)
    bodies = (textwrap.dedent(body).strip() for body in rest[1::2])
    return text.strip(), dict(zip(rest[::2], bodies, strict=True))


def items(section):
    """The names and the description of each entry of a section."""
    pairs = (entry.split(": ", 1) for entry in re.sub(r"\n +", " ", section).splitlines())
    return [(names.split(", "), description) for names, description in pairs]


def table(heading, rows):
    lines = [f"| {heading} | Meaning |", "|---|---|"]
    for names, description in rows:
        cell = description[0].upper() + description[1:]
        lines.append(f"| {', '.join(f'`{name}`' for name in names)} | {cell} |")
    return "\n".join(lines)


def method(owner, name):
    thing = getattr(owner, name)
    text, found = sections(thing)
    title = name if isinstance(thing, property) else call(name, thing)
    yield f"**`{title}`**: {text}"
    if "Args" in found:
        yield table("Argument", items(found["Args"]))


def entry(module, name):
    thing = getattr(importlib.import_module(module), name)
    text, found = sections(thing)
    if "Example" not in found:
        raise SystemExit(f"the docstring of {name} has no Example")
    yield f"### `{name}`"
    # A class with attributes and no arguments is one that users are given, and never build.
    if "Args" in found or not inspect.isclass(thing):
        shown = PREFIXES.get(module, f"{module}.") + name
        described = {one for names, _ in items(found.get("Args", "")) for one in names}
        if lacking := [one.name for one in parameters(thing) if one.name not in described]:
            raise SystemExit(f"the docstring of {name} does not describe {', '.join(lacking)}")
        yield f"```py\n{wrapped(call(shown, thing))}\n```"
    yield text
    for title, heading in {"Args": "Argument", "Attributes": "Attribute"}.items():
        if title in found:
            yield table(heading, items(found[title]))
    for member in METHODS.get(name, "").split():
        yield from method(thing, member)
    yield f"```pycon\n{found['Example']}\n```"


def page():
    index, body = ["| Subject | Names |", "|---|---|"], []
    for title, (guide, modules) in SECTIONS.items():
        names = [(module, name) for module, listed in modules.items() for name in listed.split()]
        index.append(f"| {title} | {', '.join(f'[`{name}`](#{name.lower()})' for _, name in names)} |")
        body += [f"## {title}", f"[The guide]({guide}) shows how these work together."]
        body += [block for module, name in names for block in entry(module, name)]
    return "\n\n".join([INTRODUCTION.strip(), "\n".join(index), *body]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
