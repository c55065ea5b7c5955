from mocboa_jax.algorithms.catalogue import ALGORITHMS
from mocboa_jax.cli import main
from mocboa_jax.problem.registry import suite_entries


def listed(capsys, *words):
    assert main(["list", *words]) == 0
    return [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]


def test_everything_that_a_run_can_name_is_listed(capsys):
    lines = listed(capsys)
    first_words = {line.partition(" ")[0].removesuffix(":") for line in lines}
    assert first_words >= {*ALGORITHMS, *(entry.name for entry in suite_entries()), "cone-epsilon"}
    assert "rwmop22 9 2 2 4 Haverly's pooling" in lines
    assert "Problems: zdt (--option variables, shift)" in lines


def test_one_list_alone_with_its_defaults(capsys):
    text = " ".join(listed(capsys, "algorithms"))
    assert "epsilon=(derived) kappa=0.5" in text
    assert "decomposition=pbi(or:tchebycheff)" in text
    assert "rwmop1" not in text


def test_an_unknown_list_gets_the_nearest_name(capsys):
    assert main(["list", "problem"]) == 2
    assert "did you mean 'problems'" in capsys.readouterr().err
