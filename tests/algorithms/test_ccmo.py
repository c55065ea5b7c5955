"""What CCMO adds to SPEA2's selection, which has tests of its own."""

from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
from point_sets import quickly

from mocboa_jax.algorithms.ccmo import Ccmo, State
from mocboa_jax.problem.population import Population, mark_failures


def test_each_population_selects_from_itself_and_all_children_by_its_own_rule():
    def chain(values, violation):
        """The lesser of two values dominates, and names its point."""
        x = jnp.array(values, float)[:, None]
        return Population(x, *mark_failures(jnp.tile(x, 2), jnp.array(violation, float)))

    def step():
        state = State(chain([5, 8, 2, 9], [0, 0, 1, 3]), chain([3, 6, 10, 11], [0, 0, 0, 0]))
        children = chain([7, 1, 4, 0], [0, 2, 4, np.nan])
        main, helper = Ccmo().tell(state, children, SimpleNamespace(population=4))
        return main.x[:, 0], main.violation, helper.x[:, 0]

    main, violation, helper = quickly(step)
    assert main.tolist() == [5, 7, 8, 2] and violation.tolist() == [0, 0, 0, 1]
    assert helper.tolist() == [1, 3, 4, 6]


def test_each_population_makes_half_of_the_children_from_its_own_fitter_members():
    count = 401

    def children():
        place = jnp.linspace(0, 1, count)[:, None]
        main, helper = (Population(place + start, place, place[:, 0]) for start in (0, 100))
        task = SimpleNamespace(population=count, lower=jnp.array([-50.0]), upper=jnp.array([150.0]))
        task.with_discrete_parts = lambda x, *_, **__: x  # there are none
        return Ccmo(mutation_rate=0.0).ask(State(main, helper), jnp.array([0, 1], np.uint32), task)[:, 0]

    of_main, of_helper = np.split(quickly(children), [201])
    for places in (of_main, of_helper - 100):
        assert np.abs(places - 0.5).max() < 1
        assert abs(places.mean() - 1 / 3) < 0.05  # the mean of the lesser of two uniform numbers
