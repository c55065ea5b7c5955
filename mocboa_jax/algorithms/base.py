"""What an algorithm is: settings, and `init`, `ask` and `tell` over an immutable state."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..arrays.fusion import stage
from ..arrays.loops import for_value, switch
from ..dominance.relation import Candidates, Relation
from ..operators.discrete import with_discrete_parts
from ..problem.evaluation import Sizes
from ..problem.kinds import Kinds
from ..problem.population import Population, scale_to_unit
from ..selection.relations import MOST_POINTS, Dominance
from .settings import of_relations, setting

LARGE_POPULATION = 100_000  # the limit of an algorithm whose memory grows only with the population


@dataclass(frozen=True)
class Task:
    """All that an algorithm knows of its problem and of its place in the run.

    Attributes:
        lower, upper: the box to search. An integer variable's reaches half a unit past its ends.
        is_integer: a mask over the variables.
        sizes: the numbers of `objectives`, `inequalities` and `equalities`.
        tolerance: how near to 0 an equality must be.
        population, archive: the number of agents, and the most points that the run returns.
        iteration, move: the iteration, which is 0 for the first population, and the move within it.
        progress: the share of the budget that was spent when the iteration began, from 0 to 1.
        key: the random key of this move, for a `tell` that draws numbers.
        noisy: whether the problem is declared noisy.

    Example:
        >>> class Cooling(mj.Algorithm):
        ...     name = "cooling"
        ...
        ...     def ask(self, state, key, task):
        ...         spread = 0.1 * (task.upper - task.lower) * (1 - task.progress)
        ...         return state.x + spread * jax.random.normal(key, state.x.shape)
        ...
        ...     def tell(self, state, trials, task):
        ...         return state.replaced(trials.dominates(state), trials)
        >>> mj.minimize("zdt1", Cooling, seeds=1, evaluations=500).variants
        ('cooling',)
    """

    lower: Array  # the box to search; an integer variable's reaches half a unit past its ends
    upper: Array
    is_integer: Array
    tolerance: Array  # of equalities
    sizes: Sizes  # with no constraints, where they are ignored
    population: int
    archive: int
    iteration: Array  # 0 for the first population
    move: Array  # 0..moves-1 within the iteration
    progress: Array  # t/T, in [0, 1], as the iteration began
    key: Array = field(repr=False)  # the one that this move's `ask` is given
    jacobian_cost: Array | int  # in evaluations: 1, or a black box's finite differences
    relations: tuple[Relation, ...] = field(repr=False)
    relation: Array = field(repr=False)  # the index of this run's
    kinds: Kinds = field(default=Kinds(), repr=False)
    # These two are for a `SteadyState` algorithm alone.
    capacity: int = field(default=0, repr=False)  # no more points than this are ever told or pending
    pending: "Proposal | None" = field(default=None, repr=False)  # the `wanted` rows await their values
    noisy: bool = False
    spending: Any = field(default=None, repr=False)  # a `Spending`, on a noisy problem

    def with_discrete_parts(
        self, x: Array, own: Array, other: Array, key: Array, share: Any = 0.5, rate: Any = None
    ) -> Array:
        """`x`, its choices, bits and permutations crossed from the rows `own` and `other`, and mutated.

        About `share` comes from `other`. `rate` is each variable's chance to mutate, by default 1/D.
        """
        rate, box = 1 / x.shape[1] if rate is None else rate, (self.lower, self.upper, self.is_integer)
        return with_discrete_parts(x, own, other, share, rate, key, self.kinds, box)

    def survivors(
        self, f: Array, mask: Array, epsilon: Any = jnp.nan, kappa: Any = 0.5, printed_boxes: bool = False
    ) -> Array:
        """Those of the non-dominated points in `mask` that survive under this run's relation."""
        numbers = jnp.asarray(epsilon, f.dtype), jnp.asarray(kappa, f.dtype)
        candidates = functools.partial(Candidates, f, scale_to_unit(f, mask), mask, *numbers, self.archive)
        rules = [stage(relation.name)(relation.survivors) for relation in self.relations]
        return for_value(printed_boxes, lambda printed: switch(self.relation, rules, candidates(printed)))


class Spending(NamedTuple):
    """A run's evaluations, by which the samples of a noisy problem are shared out."""

    spent: Array
    budget: Array
    granted: Any = None  # in `tell`: the trials that were paid for


class Proposal(NamedTuple):
    """One point an agent, of which only the `wanted` are evaluated and counted."""

    x: Array
    wanted: Array


class JacobianRequest(NamedTuple):
    """Evaluated points at which the constraints' Jacobian is `wanted`. Each one is counted.

    Args:
        x: the points, one row for each agent.
        constraints: the constraints' values there, from which finite differences start.
        wanted: a mask of the rows whose Jacobian is needed.

    Example:
        >>> def ask_jacobian(self, state, task):  # for an algorithm whose state is its last trials
        ...     return parts.JacobianRequest(state.x, state.constraints, state.violation > 0)
        >>> g = jnp.array([[-1.0], [0.5]])
        >>> trials = mj.Population(jnp.zeros((2, 1)), jnp.zeros((2, 2)), jnp.array([0, 0.5]), constraints=g)
        >>> ask_jacobian(None, trials, None).wanted.tolist()
        [False, True]
    """

    x: Array
    constraints: Array  # their values there, from which finite differences start
    wanted: Array


@dataclass(frozen=True)
class Algorithm:
    """Subclass this as a frozen dataclass, whose fields are the settings.

    A `float` setting is traced, so a new value never compiles again; all others are static.
    The loop calls `init` with the first population, not yet evaluated, then `tell` with it
    evaluated, then `conclude`. Each later iteration is `moves` rounds of `ask` and `tell`, then
    `conclude`. Every method handles one run and is batched with `vmap`.

    Args:
        repair: whether infeasible trials are repaired by Gauss-Newton steps before `tell` sees them.

    Attributes:
        name: what tables and plots call the algorithm. Every subclass sets it.
        moves: the rounds of `ask` and `tell` in an iteration. The default is 1.
        minimum_population: the fewest agents that it can work with. The default is 2.
        maximum_population: the most agents, and the largest archive. The default is 20,000.
        uses_relations: whether it calls `task.survivors`, and so is run once for each relation.
        keeps_archive: whether `front` returns `task.archive` rows. If not, the loop keeps the archive.
        reads_constraints: whether trials carry the values of their `constraints`, if the problem has any.

    Example:
        >>> from dataclasses import dataclass
        >>> @dataclass(frozen=True)
        ... class Climber(mj.Algorithm):
        ...     name = "climber"
        ...     step: float = mj.setting(0.1, above=0)
        ...
        ...     def ask(self, state, key, task):
        ...         return state.x + self.step * jax.random.normal(key, state.x.shape)
        ...
        ...     def tell(self, state, trials, task):
        ...         return state.replaced(trials.dominates(state), trials)
        >>> mj.minimize("zdt1", Climber, seeds=1, evaluations=500, grid={"step": [0.1, 0.2]}).variants
        ('climber[step=0.1]', 'climber[step=0.2]')
    """

    name: ClassVar[str]
    moves: ClassVar[int] = 1
    gradient_steps: ClassVar[int] = 1  # before each `ask`, if it `takes_gradients`
    minimum_population: ClassVar[int] = 2
    maximum_population: ClassVar[int] = 20_000
    uses_relations: ClassVar[bool] = False  # whether it calls `task.survivors`
    keeps_archive: ClassVar[bool] = False  # whether `front` has `task.archive` rows
    reads_constraints: ClassVar[bool] = False

    repair: bool = setting(False)

    def check(self, objectives: int) -> None:
        """Raise `InputError` for a problem that this algorithm cannot take."""

    def init(self, first: Population, task: Task) -> Any:
        """The state, a pytree of arrays. By default it is the population itself."""
        return first

    def ask(self, state: Any, key: Array, task: Task) -> Array | Proposal:
        """`task.population` points to evaluate. The loop clips them to the box."""
        raise NotImplementedError(f"{type(self).__name__} must define ask(state, key, task)")

    def tell(self, state: Any, trials: Population, task: Task) -> Any:
        """The state after these trials. One that the budget refused arrives as never evaluated."""
        raise NotImplementedError(f"{type(self).__name__} must define tell(state, trials, task)")

    def conclude(self, state: Any, task: Task) -> Any:
        """Work done once an iteration, after its last `tell`."""
        return state

    def front(self, state: Any) -> Population:
        """The points to return. The loop keeps those that are feasible and non-dominated."""
        return state

    def resampled(self, state: Any, update: Callable[[Population], Population], task: Task) -> Any:
        """On a noisy problem, the state once `update` has given its points the values of new samples.

        By default, that is every `Population` in it. Points that are not passed to `update` cost no samples.
        Define it to reset other stored values too, such as an ideal point.
        """

        def is_points(node: Any) -> bool:
            return isinstance(node, Population)

        return jax.tree.map(lambda node: update(node) if is_points(node) else node, state, is_leaf=is_points)

    def averages_noise(self, state: Any, task: Task) -> bool | Array:
        """Whether the algorithm averages noise by itself, as an evolution strategy does.

        Each move then takes single samples on one new key, and no point is `resampled`.
        """
        return False

    def takes_jacobians(self, sizes: Sizes) -> bool:
        """Whether each `ask` follows the two methods below, and trials carry their `constraints`."""
        return False

    def ask_jacobian(self, state: Any, task: Task) -> JacobianRequest:
        """The points at which the constraints' Jacobian is wanted before the next `ask`."""
        raise NotImplementedError

    def tell_jacobian(self, state: Any, jacobian: Array, granted: Array, task: Task) -> Any:
        """`jacobian` is (points, g then h, variables), zero in the rows that were not `granted`."""
        raise NotImplementedError

    def takes_gradients(self) -> bool:
        """Whether each `ask` follows the two methods below, and trials carry their `constraints`."""
        return False

    def ask_gradients(self, state: Any, task: Task) -> Proposal:
        """Any fixed number of points, at which the gradients of all values are wanted."""
        raise NotImplementedError

    def tell_gradients(self, state: Any, gradients: Array, granted: Array, task: Task) -> Any:
        """`gradients` is (points, f then g then h, variables), with every objective minimised.

        Rows that were not `granted` are not paid for, and must change nothing.
        """
        raise NotImplementedError


@dataclass(frozen=True)
class Sorting(Algorithm):
    """An algorithm that sorts by dominance, and so takes `relations`. Without them it runs once, by Pareto's.

    Args:
        repair: as for any `Algorithm`.
        epsilon, kappa: the settings of the relations. They exist only in a call that gives `relations`.
        has_relations: whether the call gives any. The library sets it.

    Example:
        >>> from dataclasses import dataclass
        >>> @dataclass(frozen=True)
        ... class Elitist(mj.Sorting):
        ...     name = "elitist"
        ...
        ...     def ask(self, state, key, task):
        ...         return state.x + 0.1 * jax.random.normal(key, state.x.shape)
        ...
        ...     def tell(self, state, trials, task):
        ...         return mj.select_best(state.join(trials), task.population, self.relation(task))
        >>> search = mj.Search("zdt1", Elitist, relations=["pareto", "sdr"])  # minimize takes it likewise
    """

    most_with_relations: ClassVar[int] = MOST_POINTS // 2  # agents; parents and children are sorted together

    epsilon: float | None = of_relations(setting(None, above=0))
    kappa: float = of_relations(setting(0.5, low=0, under=1))
    has_relations: bool = field(default=False, kw_only=True, metadata={"role": "internal"})

    def relation(self, task: Task) -> Dominance | None:
        """This run's relation, for `select_best` and `non_dominated_sort`; None if the call gives none."""
        if not self.has_relations:
            return None
        return Dominance(task.relations, task.relation, self.epsilon, self.kappa, task.population)


@dataclass(frozen=True)
class SteadyState(Algorithm):
    """An algorithm that proposes one point at a time, and may be asked again before it is told.

    `task.population` is the size of the first sample, a Latin hypercube that the kernel hands out
    before the first `ask`. `init` gets one row that was never evaluated, to show the shapes. `ask`
    returns a `Proposal` of one row, chosen with `task.pending` in mind. `tell` gets one row, with its
    `constraints`, and `conclude` follows it. Rows may be told in any order, and also without an `ask` or
    a `conclude`: earlier results are, and those may lie outside the box. The state's shapes must not
    depend on `task.capacity`, so that a budget can be raised.
    """

    keeps_archive: ClassVar[bool] = True
    minimum_population: ClassVar[int] = 1
    most_points: ClassVar[int] = 1000  # of the budget and the earlier results together
    most_variables: ClassVar[int] = 50

    def first_sample(self, variables: int) -> int:
        """The default population."""
        return 2 * (variables + 1)
