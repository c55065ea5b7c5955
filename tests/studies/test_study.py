"""Reading and checking a study. Nothing here is compiled."""

import codecs
import datetime

import pytest

import mocboa_jax as mj
from mocboa_jax.studies.study import make_study
from mocboa_jax.studies.study_file import shipped_studies

FILE = 'title = "Café"\nproblems = ["R1", "zdt1"]  # two\nseeds = 3\n\n[grid]\nepsilon = [0.1, 0.2]\n'


def problem_names(problems):
    return [problem.name for problem in make_study({"problems": problems}).problems]


def variant_names(**keys):
    return [variant.name for variant in make_study({"problems": "R1", **keys}).variants]


@pytest.mark.parametrize(
    ("given", "names"),
    [
        ("rcm02", ["rwmop2"]),
        (["R9-R11", "rwmop3-4", "R10"], ["rwmop9", "rwmop10", "rwmop11", "rwmop3", "rwmop4"]),
        (["zdt3..6"], ["zdt3", "zdt4", "zdt6"]),
        (["Chemical"], ["rwmop22", "rwmop23", "rwmop24"]),
        (["zdt1", {"name": "zdt1-2", "shift": True}], ["zdt1", "zdt1(shift=True)", "zdt2(shift=True)"]),
        ([{"name": "R1", "label": "vessel"}], ["vessel"]),
    ],
)
def test_problems_are_names_ranges_and_families(given, names):
    assert problem_names(given) == names


def test_a_problem_sets_its_own_sizes_unless_the_algorithm_does():
    problems = [{"name": "zdt1", "population": 12, "evaluations": 600}, "zdt2"]
    algorithms = ["nsga2", {"name": "spea2", "population": 8, "iterations": 3}]
    study = make_study({"problems": problems, "algorithms": algorithms, "population": 20, "iterations": 5})
    sizes = [(one.plan.population, one.plan.evaluations, one.plan.iterations) for one in study.series]
    assert sizes == [(12, 600, None), (8, None, 3), (20, None, 5), (8, None, 3)]
    study = make_study({"problems": problems[0], "algorithms": "nsga2", "grid": {"population": [8, 10]}})
    assert [one.plan.population for one in study.series] == [8, 10]
    with pytest.raises(mj.InputError, match="give one a label"):
        problem_names([problems[0], "zdt1"])
    with pytest.raises(mj.InputError, match=r"on zdt1: .* population must be"):
        problem_names({"name": "zdt1", "population": "many"})


def test_the_grid_and_the_relations_go_to_the_algorithms_that_take_them():
    names = variant_names(
        algorithms=["mocboa", "nsga2", {"name": "mocboa", "label": "fixed", "kappa": 0.1}],
        relations=["sdr"],
        grid={"kappa": [0, 0.5], "population": [8, 12]},
    )
    assert names == [
        *(f"sdr[kappa={kappa},population={size}]" for size in (8, 12) for kappa in (0.0, 0.5)),
        *(f"{base}[population={size}]" for base in ("nsga2", "fixed/sdr") for size in (8, 12)),
    ]


def test_labels_that_differ_only_in_case_or_spaces_get_a_warning():
    with pytest.warns(UserWarning, match="'NSGA2' and 'nsga2 ' differ only in case or spaces"):
        names = variant_names(algorithms=[{"name": "nsga2", "label": label} for label in ("NSGA2", "nsga2 ")])
    assert names == ["NSGA2", "nsga2 "]


def test_an_algorithms_own_budget_replaces_the_studys():
    algorithms = ["nsga2", {"name": "moead", "iterations": 7}]
    study = make_study({"problems": ["R1", "R40"], "algorithms": algorithms, "evaluations": "competition"})
    first, last = (mj.get_problem(name).benchmark.competition_budget for name in ("R1", "R40"))
    budgets = [(series.plan.evaluations, series.plan.iterations) for series in study.series]
    assert first < last
    assert budgets == [(first, None), (None, 7), (last, None), (None, 7)]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"seed": 3}, "unknown key 'seed'; did you mean 'seeds'"),
        ({"title": 3}, "title must be text"),
        ({"seeds": 0}, "seeds must be from 1"),
        ({"seeds": [1, 1]}, "seeds holds 1 twice"),
        ({"seeds": 1_000_000}, "4,000,000 runs; a study takes up to 2,000,000"),
        ({"problems": []}, "problems: the list is empty"),
        ({"problems": ["R1", "mechanicl"]}, "problems, entry 2: .* did you mean 'mechanical'"),
        ({"problems": ["R1-51"]}, "problems, entry 1: unknown problem 'r51'"),
        ({"problems": ["R5-1"]}, "runs backwards"),
        ({"problems": [1]}, "problems, entry 1: problem is a int"),
        ({"problems": [{"shift": True}]}, "entry 1: the table needs a name"),
        ({"problems": [{"name": "zdt1", "shfit": True}]}, "did you mean 'shift'"),
        ({"problems": [{"name": "zdt", "label": "z"}]}, "label names one problem"),
        ({"problems": ["R1", {"name": "R2", "label": "rwmop1"}]}, "entry 2: another problem is also named"),
        ({"problems": ["nowhere.py:beam"]}, "problems, entry 1: no such file"),
        ({"problems": ["models\new.py:beam"]}, "write paths with /"),
        ({"problems": [mj.Space([0], [1])]}, "a Space has no function"),
        ({"algorithms": ["nsga4"]}, "algorithms, entry 1: unknown algorithm 'nsga4'"),
        ({"algorithms": ["nsga2", "nsga2"]}, "two variants are named 'nsga2'"),
        ({"algorithms": [{"name": "moead", "penalty": -1}]}, "entry 1: penalty must be at least 0"),
        ({"algorithms": [{"name": "moead", "seeds": 2}]}, "seeds is a key of the whole study"),
        ({"algorithms": [{"name": "moead", "relations": ["sdr"]}]}, "entry 1: relations: moead uses no"),
        ({"algorithms": ["cboa"]}, "cboa on rwmop1: "),
        ({"relations": ["epsilom"]}, "relations: unknown relation 'epsilom'; did you mean 'epsilon'"),
        ({"algorithms": ["nsga2"], "relations": ["sdr"]}, "nsga2 takes them only in its entry"),
        ({"algorithms": ["moead"], "relations": ["sdr"]}, "relations: none of the algorithms"),
        ({"population": "50"}, "population must be a whole number"),
        ({"population": datetime.date(2025, 1, 1)}, "population must be a whole number"),
        ({"evaluations": "lots"}, 'evaluations must be a number or "competition"'),
        ({"problems": "zdt1", "evaluations": "competition"}, "on zdt1: evaluations is .* no such budget"),
        ({"evaluations": 100, "iterations": 5}, "evaluations or iterations, not both"),
        ({"grid": [1]}, "grid: expected a grid"),
        ({"grid": {"epsilom": [1]}}, "grid: unknown setting 'epsilom'; did you mean 'epsilon'"),
        ({"grid": {"epsilon": 0.1}}, "grid: epsilon must be a list"),
        ({"grid": {"epsilon": []}}, "grid: epsilon: the list is empty"),
        ({"grid": {"epsilon": [0.1, -1]}}, "grid of mocboa: epsilon must be above 0"),
        ({"grid": {"population": [8, 8]}}, "population holds a value twice"),
        ({"grid": {"population": [[8]]}}, "population must hold numbers"),
        ({"grid": {"seeds": 3}}, r"move it above \[grid\]"),
        ({"population": 8, "grid": {"population": [8]}}, "both as a setting and in the grid"),
        ({"algorithms": {"name": "mocboa", "kappa": 0}, "grid": {"kappa": [0.1]}}, "kappa has no effect"),
        ({"grid": {"epsilon": range(1, 600)}}, "2,396 variants; a study takes up to 2,000"),
    ],
)
def test_a_mistake_is_named_with_its_key_and_nothing_is_written(keys, message, tmp_path):
    with pytest.raises(mj.InputError, match=message) as caught:
        mj.run_study({"problems": ["R1"], **keys}, tmp_path / "out")
    assert "\n" not in str(caught.value)
    assert not (tmp_path / "out").exists()


@pytest.mark.filterwarnings("ignore:.*read as Windows-1252")
@pytest.mark.parametrize(
    "content",
    [
        FILE.replace("\n", "\r\n").encode("utf-8-sig"),
        FILE.replace("\n", "\r\n").encode("utf-16"),
        codecs.BOM_UTF16_BE + FILE.encode("utf-16-be"),
        FILE.encode("utf-16-le"),
        FILE.encode("cp1252"),
        FILE.replace("\n", "\r").encode(),
        FILE.replace('"R1"', "\u201cR1\u201d").replace(" = ", "\u00a0=\u00a0").encode(),
    ],
    ids=["bom", "utf-16", "utf-16-be", "utf-16-unmarked", "ansi", "cr", "pasted"],
)
def test_a_file_means_the_same_however_it_was_saved(content, tmp_path):
    (tmp_path / "study.toml").write_bytes(content)
    study = make_study(tmp_path / "study.toml")
    assert (study.title, study.seeds, study.runs) == ("Café", (0, 1, 2), 2 * 8 * 3)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "study.toml: problems is missing"),
        (b"seeds = 2\nevaluations = 30,000\n", "line 2.*'evaluations = 30,000'; write thousands as 30_000"),
        (b'problems = ["C:\\Users\\beam.py:problem"]\n', "line 1.*write paths with /"),
        (b"PK\x03\x04\x00\x00\xff", "is not text"),
        (b"#" * (2**20 + 1), "larger than 1 MiB"),
        (b"a." * 200_000 + b"a = 1", "line 1 has a key of more than 16 parts"),
        (b"\n[" + b"'a' . \"b\"." * 2_000 + b"c]", "line 2 has a key of more than 16 parts"),
        (b"seeds = 0x" + b"f" * 400_000, "line 1 has a number of over 300 digits"),
        (b"a" * 400_000 + b" = 1", r"unknown key 'a{39}\.\.\.a{39}'"),
    ],
    ids=["empty", "thousands", "backslash", "binary", "large", "dotted", "table", "number", "word"],
)
def test_a_file_that_cannot_be_read_says_why(content, message, tmp_path):
    (tmp_path / "study.toml").write_bytes(content)
    with pytest.raises(mj.InputError, match=message):
        make_study(tmp_path / "study.toml")


def test_the_papers_study_is_4000_runs():
    study = make_study("paper")
    assert (len(study.problems), study.runs) == (50, 4_000)
    assert {(series.plan.population, series.plan.evaluations) for series in study.series} == {(50, 30_000)}


@pytest.mark.parametrize("name", shipped_studies())
def test_each_shipped_study_is_valid(name):
    assert make_study(name).runs >= 30


def test_an_algorithm_meets_the_problem_in_its_own_form_and_stores_its_runs_apart():
    apart = {"name": "nsga2", "label": "apart", "problem_options": {"separate": True}}
    first, second = make_study({"problems": "sdc7", "algorithms": ["nsga2", apart]}).series
    (alone,) = make_study({"problems": {"name": "sdc7", "separate": True}, "algorithms": "nsga2"}).series
    assert first.problem is second.problem
    assert [one.plan.problem.sizes.equalities for one in (first, second)] == [0, 1]
    assert first.keys != second.keys == alone.keys


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variables": 5}, "could not be compared"),
        ({"objectives": 4, "variables": 12}, "could not be compared"),
        ({"separate": True}, "problem_options of nsga2 on dtlz2: unknown option"),
        ("shift", "must be a table"),
    ],
)
def test_problem_options_may_not_change_what_is_scored(options, message):
    with pytest.raises(mj.InputError, match=message):
        make_study({"problems": "dtlz2", "algorithms": {"name": "nsga2", "problem_options": options}})


@pytest.mark.parametrize("measure", ["competition-igd", "competition-hv", "idg", 3])
def test_a_measure_that_no_report_could_give_is_refused_at_once(measure):
    with pytest.raises(mj.InputError, match=r"measure: (zdt1 has no|unknown measure)"):
        make_study({"problems": "zdt1", "measure": measure})
