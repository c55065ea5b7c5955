import numpy as np
import pytest
from pymoo.constraints.as_obj import ConstraintsAsObjective
from pymoo.constraints.as_penalty import ConstraintsAsPenalty
from pymoo.constraints.from_bounds import ConstraintsFromBounds
from pymoo.core.evaluator import Evaluator
from pymoo.core.population import Population
from pymoo.core.problem import ElementwiseProblem, Problem
from pymoo.core.variable import Binary, Choice, Integer, Real
from pymoo.problems import get_problem
from pymoo.problems.functional import FunctionalProblem
from pymoo.problems.single.flowshop_scheduling import FlowshopScheduling
from pymoo.problems.single.traveling_salesman import create_random_tsp_problem
from pymoo.problems.zero_to_one import ZeroToOne

import mocboa_jax as mj

pytestmark = pytest.mark.usefixtures("unoptimised")


@pytest.mark.parametrize("name", ["osy", "c2dtlz2"])
def test_pymoo_confirms_the_front(name):
    theirs = get_problem(name)
    result = mj.minimize(mj.from_pymoo(theirs), "nsga2", seeds=2, population=40, evaluations=4000)
    front = result.combined_front()
    f, g = theirs.evaluate(front.x, return_values_of=["F", "G"])
    assert len(front) > 10 and (g <= 0).all()
    assert (front.x >= theirs.xl).all() and (front.x <= theirs.xu).all()
    np.testing.assert_allclose(f, front.f, rtol=1e-12)


def test_finite_differences_leave_most_of_the_budget_to_the_search():
    theirs = get_problem("mw1")
    result = mj.minimize(mj.from_pymoo(theirs), "mocboa-plus", relations="pareto", seeds=1, evaluations=5000)
    assert 0 < result.jacobians.item() * theirs.n_var < 5000 / 4


@pytest.mark.parametrize(
    "wrapped",
    [
        ConstraintsAsPenalty(get_problem("g1"), penalty=10),
        ConstraintsAsPenalty(FunctionalProblem(2, sum, constr_ieq=[lambda x: 1 - x[0]], xl=0, xu=2)),
        ConstraintsAsObjective(get_problem("tnk")),
        ConstraintsAsObjective(get_problem("g3")),
        ConstraintsFromBounds(get_problem("zdt1", n_var=3)),
        ZeroToOne(get_problem("bnh")),
    ],
    ids=lambda wrapped: type(wrapped).__name__,
)
def test_the_wrappers_of_pymoo_0_6_2_give_what_its_own_algorithms_get(wrapped):
    x = np.random.default_rng(0).uniform(wrapped.xl, wrapped.xu, (4, wrapped.n_var))
    theirs = Evaluator().eval(wrapped, Population.new(X=x))
    for point, individual in zip(x, theirs, strict=True):
        f, g, _ = mj.from_pymoo(wrapped).evaluate(point)
        np.testing.assert_allclose([*f, *g], [*individual.F, *(individual.G if wrapped.n_ieq_constr else ())])


def test_a_wrapper_is_searched():
    wrapped = ConstraintsAsObjective(get_problem("tnk"))
    front = mj.minimize(mj.from_pymoo(wrapped), "nsga2", seeds=1, population=6, iterations=2).front()
    np.testing.assert_allclose(front.f, Evaluator().eval(wrapped, Population.new(X=front.x)).get("F"))


class Mixed(ElementwiseProblem):
    def __init__(self):
        variables = {
            "length": Real(bounds=(0, 2)),
            "bolts": Integer(bounds=(1, 5)),
            "painted": Binary(),
            "metal": Choice(options=["tin", "steel"]),
        }
        super().__init__(vars=variables, n_obj=2, n_eq_constr=1)

    def _evaluate(self, x, out):
        out["F"] = [x["length"] * len(range(x["bolts"])), len(x["metal"])]
        out["H"] = [float(x["painted"] is True)]


def test_mixed_variables_reach_pymoo_as_it_has_them():
    problem = mj.from_pymoo(Mixed(), objective_names=["mass", "cost"])
    assert problem.variable_names == ("length", "bolts", "painted", "metal")
    assert (problem.integer, problem.upper.tolist(), problem.batch) == ((1, 2, 3), [2, 5, 1, 1], False)
    assert [part.tolist() for part in problem.evaluate([0.5, 3, 1, 1])] == [[1.5, 5], [], [1]]


def test_an_integer_problem_can_index_with_its_variables():
    class Lookup(Problem):
        def _evaluate(self, x, out):
            out["F"] = np.array([7.0, 8.0, 9.0])[x]

    problem = mj.from_pymoo(Lookup(n_var=2, n_obj=2, xl=0, xu=2, vtype=int))
    assert problem.integer == (0, 1) and problem.evaluate([2, 0]).f.tolist() == [9, 7]


@pytest.mark.parametrize(("given", "message"), [(Mixed, "an instance"), (Problem(n_var=2), "has no bounds")])
def test_what_cannot_be_run_is_refused(given, message):
    with pytest.raises(mj.InputError, match=message):
        mj.from_pymoo(given)


@pytest.mark.parametrize(
    ("given", "options"),
    [
        (create_random_tsp_problem(6), {}),
        (FlowshopScheduling(np.random.default_rng(0).random((3, 6))), {}),
        (
            FunctionalProblem(6, lambda x: x @ np.arange(6), xl=0, xu=5),
            {"variables": {"x": mj.Permutation(6)}},
        ),
    ],
)
def test_a_permutation_stays_one(given, options):
    front = mj.minimize(mj.from_pymoo(given, **options), "nsga2", seeds=1, population=6, iterations=4).front()
    assert sorted(front.x[0]) == list(range(6))
    np.testing.assert_allclose(given.evaluate(front.x.astype(int), return_values_of=["F"]), front.f)


def test_variables_that_we_lack_are_refused():
    with pytest.raises(mj.InputError, match="are object; expected float"):
        mj.from_pymoo(Problem(n_var=2, xl=0, xu=1, vtype=object))


def test_integers_that_may_be_an_order_get_a_warning(recwarn):
    route = Problem(n_var=6, xl=0, xu=5, vtype=int)
    mj.from_pymoo(route, integer=range(6))
    assert not recwarn
    with pytest.warns(UserWarning, match="bounds of a permutation"):
        mj.from_pymoo(route)


def test_pymoo_gets_the_values_of_the_users_own_declaration():
    variables = {"metal": mj.Choice(["steel", "tin"]), "bolts": mj.Integer(1, 5), "painted": mj.Binary()}
    problem = mj.from_pymoo(Mixed(), variables=variables | {"length": mj.Real(0.1, 2, log=True)})
    assert problem.evaluate({"metal": "steel", "bolts": 3, "painted": True, "length": 0.5}).f.tolist() == [
        1.5,
        5,
    ]
    with pytest.raises(mj.InputError, match="expected pymoo's"):
        mj.from_pymoo(Mixed(), variables=variables | {"span": mj.Real(0, 2)})
    sizes = mj.from_pymoo(
        FunctionalProblem(1, lambda x: x[0], xl=0, xu=9), variables={"d": mj.Choice([2.5, 8])}
    )
    assert sizes.evaluate({"d": 8}).f.tolist() == [8]
