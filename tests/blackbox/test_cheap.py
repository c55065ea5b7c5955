import numpy as np
import pytest
from simulators import beam, solve

import mocboa_jax as mj

pytestmark = pytest.mark.usefixtures("unoptimised")


def test_no_call_is_spent_on_differencing_a_sum_or_on_a_point_that_breaks_it():
    ramp = np.linspace(0, 1, 20)
    problem = mj.BlackBoxProblem(
        lambda x: [x @ ramp, x @ (1 - ramp) ** 2],
        np.zeros(20),
        1,
        cheap_constraints=lambda x: mj.Evaluation(h={"whole": x.sum() - 1}),
    )
    result = mj.minimize(problem, "mocboa-plus", seeds=1, relations=["pareto"], population=8, evaluations=200)
    shares = result.to_dataframe("evaluations").iloc[:, :20]
    assert len(shares) == 200 and not result.jacobians.any()
    np.testing.assert_allclose(shares.sum(axis=1), 1, atol=1e-4)
    np.testing.assert_allclose(result.front().h[:, 0], result.front().x.sum(1) - 1, atol=1e-12)
    assert "whole" in str(result.compromise())


def few_ribs(x):
    return mj.Evaluation(g=[x[2] - 1, x[0] ** 2 + x[1] ** 2 - 1])


@pytest.mark.parametrize("repair", [False, True])
def test_a_point_that_repair_cannot_mend_has_no_call_and_is_no_failure(repair):
    result = solve(beam, {"repair": repair}, cheap_constraints=few_ribs)
    x = result.to_dataframe("evaluations").iloc[:, :4].to_numpy()
    assert (np.array(few_ribs(x.T).g) <= 1e-15).all() and 100 < len(x) < result.evaluations.sum()
    assert not result.failures.any() and result.jacobians.any() == repair
    front = result.combined_front()
    np.testing.assert_allclose(
        front.g, np.column_stack([beam(front.x).g, *few_ribs(front.x.T).g]), atol=1e-15
    )
    assert result.info["problem"]["inequality_names"] == ["g1", "g2", "g3"]


def test_a_run_with_no_call_tells_its_true_violation():
    run = {"seeds": 2, "evaluations": 8}
    widths = solve(beam, run).to_dataframe("evaluations").x1.to_numpy().reshape(2, 8).min(1)
    limit = widths.mean()  # one seed has a point below it; the constraint has no slope to repair along
    result = solve(beam, run, cheap_constraints=lambda x: mj.Evaluation(g=3.0 * (x[0] > limit)))
    assert result.least_violation[0, widths.argmax()] == 3
    assert "breaks g2 by 3" in result.front(seed=int(widths.argmax())).why_empty


@pytest.mark.parametrize(
    ("cheap", "run", "message"),
    [
        (lambda x: x.sum() - 1, {}, r"must return Evaluation\(g="),
        (lambda x: mj.Evaluation(g=np.sin(x[0])), {}, "cheap_constraints"),
        (few_ribs, {"constraints": "ignore"}, "cannot be ignored"),
        (lambda x: mj.Evaluation(g=x[2] + 1), {}, "give one that does as initial"),
    ],
)
def test_mistakes_are_named(cheap, run, message):
    with pytest.raises(mj.InputError, match=message):
        solve(beam, run, cheap_constraints=cheap)
