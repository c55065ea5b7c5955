"""The selections of C-TAEA, PPS, CMOEA-MS and BiCo against plain Python, which takes one point at a time."""

import ast
import functools
import inspect
import itertools
import math
from collections import Counter
from types import SimpleNamespace

import definitions
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mocboa_jax as mj
from mocboa_jax.algorithms import bico, cmoea_ms, ctaea, parts, pps
from mocboa_jax.arrays.platforms import compiling_for
from mocboa_jax.problem.evaluation import Sizes

N = 8
WEIGHTS = np.maximum(parts.reference_directions(N, 2), 1e-6)


@pytest.fixture(autouse=True)
def float64(unoptimised):
    with jax.enable_x64(True), compiling_for("cpu"):
        yield


def pools(count, cases=40):
    """Points near a front and far from it, of which none, some or all are infeasible. x is the row."""
    for seed in range(cases):
        random = np.random.default_rng(seed)
        along = random.random(count) ** (1 + seed % 2)
        f = np.column_stack([along, 1 - along]) + random.random((count, 2)) * (0.01, 0.5)[seed // 2 % 2]
        violation = random.random(count) * (random.random(count) < (0, 0.2, 0.4, 0.7, 1)[seed % 5])
        yield mj.Population(np.arange(count, dtype=float)[:, None], f * [1, 3], violation)


def pareto_dominates(a, b):
    return definitions.pareto_dominates(list(a), list(b))


def fronts_of(points, rows):
    rows = list(rows)
    while rows:
        yield (front := [i for i in rows if not any(pareto_dominates(points[j], points[i]) for j in rows)])
        rows = [i for i in rows if i not in front]


def angle(a, b):
    return math.acos(min(a @ b / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-300), 1))


def region(point):
    return min(range(N), key=lambda row: angle(point, WEIGHTS[row]))


def tchebycheff(f, row, among):
    return max((f[row] - f[list(among)].min(0)) / WEIGHTS[region(f[row])])


def unit(f, rows):
    return (f - f[rows].min(0)) / np.ptp(f[rows], axis=0)


def truncated(rows, count, distance):
    rows = list(rows)
    while len(rows) > count:
        rows.remove(min(rows, key=lambda i: sorted(distance(i, j) for j in rows if j != i)))
    return rows


@pytest.mark.parametrize("module", [ctaea, pps, cmoea_ms, bico])
def test_a_rival_is_short_and_uses_the_public_api_alone(module):
    source = inspect.getsource(module)
    nodes = list(ast.walk(ast.parse(source)))
    imports = {ast.unparse(node) for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)}
    own = {line for line in imports if "mocboa" in line or line.startswith("from .")}
    assert own == {"import mocboa_jax as mj", "from mocboa_jax.algorithms import parts"}
    task = inspect.getdoc(mj.Task).partition("Example")[0].replace(",", " ").replace(":", " ").split()
    public = {"mj": mj.__all__, "parts": parts.__all__, "task": task}
    for node in (node for node in nodes if isinstance(node, ast.Attribute)):
        assert node.attr in public.get(ast.unparse(node.value), [node.attr])
        assert not node.attr.startswith("_") or node.attr == "_replace"
    assert len(source.splitlines()) <= 150


def converged(f, violation, rescales):
    kept = []
    for front in fronts_of(f, np.flatnonzero(violation == 0)):
        kept += front if len(kept) < N else []
    whole = list(kept)
    while len(kept) > N:
        regions = {row: region(unit(f, kept if rescales else whole)[row]) for row in kept}
        fullest = max(range(N), key=Counter(regions.values()).__getitem__)
        pairs = itertools.combinations([row for row in kept if regions[row] == fullest], 2)
        pair = min(pairs, key=lambda pair: math.dist(*f[list(pair)]))
        kept.remove(max(pair, key=lambda row: tchebycheff(f, row, pair)))
    rest = np.flatnonzero(violation > 0)
    for front in fronts_of({row: (violation[row], tchebycheff(f, row, rest)) for row in rest}, rest):
        kept += sorted(front, key=violation.__getitem__)
    return sorted(kept[:N]), len(whole) <= N or (
        np.ptp(f[whole], axis=0) == np.ptp(f[kept[:N]], axis=0)
    ).all()


def test_ctaea_thins_as_one_at_a_time_does_unless_an_extreme_point_goes():
    converge = jax.jit(lambda pool, own: ctaea.converge(pool, own, WEIGHTS))
    kept_their_range = []
    for pool in pools(2 * N):
        rows = sorted(converge(pool, WEIGHTS[list(map(region, pool.f))]).tolist())
        assert rows == converged(pool.f, pool.violation, rescales=False)[0]
        sequential, keeps_range = converged(pool.f, pool.violation, rescales=True)
        assert rows == sequential or not keeps_range
        kept_their_range.append(keeps_range)
    assert np.mean(kept_their_range) > 0.5


def test_ctaea_fills_its_second_archive_round_by_round():
    diversify = jax.jit(ctaea.diversify)
    for seed, pool in enumerate(pools(2 * N)):
        f, taken = pool.f + seed % 3, np.random.default_rng(seed).integers(0, N, N, np.int32)
        regions, chosen = np.array(list(map(region, f)), np.int32), []
        for turn, own in itertools.product(range(1, 3 * N), range(N)):
            for _ in range(turn - (taken == own).sum()):
                if left := [row for row in np.flatnonzero(regions == own) if row not in chosen]:
                    front = next(fronts_of(f, left))
                    chosen.append(min(front, key=functools.partial(tchebycheff, f, among=front)))
        assert sorted(diversify(f, WEIGHTS[regions], regions, taken).tolist()) == sorted(chosen[:N])


def test_a_child_of_pps_replaces_the_first_two_that_it_beats_unless_a_better_child_does():
    task = SimpleNamespace(population=N, sizes=Sizes(2, 1, 0))
    shuffled, place = jax.jit(lambda key: pps.shuffled_pools(key, task)), jax.jit(pps.place)
    for seed, (x, f, v, *_) in enumerate(pools(2 * N)):
        orders, allowance, ideal = (
            np.array(shuffled(np.uint32([seed, 0]))),
            (np.inf, 0.3, 0.0)[seed % 3],
            f.min(0),
        )
        g = (WEIGHTS[None, :] * (f - ideal)[:, None]).max(2)
        claims = {agent: [] for agent in range(N)}
        for child, order in enumerate(orders, start=N):
            pool = np.sort(order[order < pps.NOWHERE]) % N
            assert child - N in pool and len(pool) in (2, N)
            level = [v[child] == v[agent] or max(v[child], v[agent]) <= allowance for agent in range(N)]
            wins = (level & (g[child] <= g.diagonal())) | ((v[child] < v[:N]) & (allowance < np.inf))
            for agent in pool[wins[pool]][:2]:
                claims[agent].append((max(v[child], min(allowance, 9)), g[child, agent], child))
        halves = (mj.Population(x[rows], f[rows], v[rows]) for rows in (slice(N), slice(N, None)))
        expected = [min(claims[agent], default=[agent])[-1] for agent in range(N)]
        assert place(*halves, orders, ideal, np.float64(allowance)).x[:, 0].tolist() == expected


def test_pps_pulls_once_it_has_settled_and_allows_nothing_in_the_end():
    @jax.jit
    def step(state, progress):
        return pps.Pps().with_allowance(state, SimpleNamespace(progress=progress))

    def allowances(violation, progress, drift=0.0):
        points = mj.Population(np.zeros((2, 1)), np.array([[-2.0, 2], [-1, 1]]), np.array(violation))
        state = pps.Pps().init(points, SimpleNamespace(key=None))
        for number, share in enumerate(progress):
            state = step(state._replace(ideal=points.f.min(0) - drift * number), np.float64(share))
            yield state.allowance.item()

    early = [0.1] * 19
    pulled = list(allowances([0.0, 4.0], [*early, 0.2, 0.3, 0.9]))
    assert pulled == pytest.approx([np.inf] * 19 + [4 * 0.95, 4 * 0.95**2, 0])
    assert list(allowances([1e-7, 1e-6], [*early, 0.45]))[-1] == pytest.approx(1e-6 / 4)
    assert np.isinf(list(allowances([0.0, 4.0], [*early, 0.2], drift=0.01))).all()
    assert np.isinf(list(allowances([0.0, 4.0], [*early, 0.9]))).all()


def test_cmoea_ms_selects_as_defined_in_both_stages():
    @jax.jit
    def tell(pool, progress):
        task = SimpleNamespace(population=N, progress=progress, sizes=Sizes(2, 1, 1), tolerance=0.01)
        return cmoea_ms.CmoeaMs().tell(pool.take(np.arange(N)), pool.take(np.arange(N, 2 * N)), task).x[:, 0]

    rows, stages = list(range(2 * N)), set()
    for seed, pool in enumerate(pools(2 * N)):
        f, g, h = pool.f, pool.violation - 0.1, -100 * pool.violation**2
        excess = np.maximum(np.column_stack([g, abs(h) - 0.01]), 0)
        u, z = (excess / np.maximum(excess.max(0), 1e-300)).mean(1), unit(f, rows)
        progress = 0.5 if seed % 3 else 0.05
        stages.add(is_b := (u == 0).mean() > 0.5 and progress >= 0.1)
        shifted = [sorted(np.linalg.norm(np.maximum(z - z[i], 0), axis=1))[4] for i in rows]
        points = f if is_b else np.column_stack([1 / (np.array(shifted) + 2), u])
        beats = np.array([[pareto_dominates(a, b) for b in points] for a in points])
        beats = np.where(is_b & (u[:, None] != u[None, :]), u[:, None] < u[None, :], beats)
        kth = np.array([sorted(1 - math.cos(angle(a, b)) for b in points)[4] for a in points])
        fitness = beats.sum(1) @ beats + 1 / (kth + 2)
        best = truncated(np.flatnonzero(fitness < 1), N, lambda i, j, f=f: angle(f[i], f[j]))
        expected = (best + [row for row in np.argsort(fitness) if fitness[row] >= 1])[:N]
        pool = pool._replace(violation=excess.sum(1), constraints=np.column_stack([g, h]))
        chosen = np.array(tell(pool, progress), int)
        np.testing.assert_allclose(fitness[chosen], np.sort(fitness[expected]), rtol=1e-7)
    assert stages == {False, True}


@pytest.mark.parametrize("options", [{"repair": True, "archive": 5}, {"noisy": True}])
def test_an_algorithm_that_reads_constraints_is_told_them_through_every_wrapper(options):
    shapes = set()

    class Reader(mj.Algorithm):
        name, reads_constraints = "reader", True

        def ask(self, state, key, task):
            return state.x

        def tell(self, state, trials, task):
            shapes.add(state.join(trials).constraints.shape)
            return trials

    options = dict(options)
    problem = mj.Problem(
        lambda x, *key: mj.Evaluation(x, x, x[:1]), 0, [1, 1], noisy=options.pop("noisy", False)
    )
    search = mj.Search(problem, Reader, population=4, **options)
    shapes.clear()
    jax.eval_shape(lambda: search.step(search.init(0)))
    assert shapes == {(8, 3)}


def test_bico_selects_archives_and_orders_by_angle_as_defined():
    @jax.jit
    def selections(pool):
        return bico.select(pool, N), bico.archive_of(pool, N), bico.by_angle(pool.f, pool.violation < np.inf)

    rows = list(range(3 * N))
    for pool in pools(3 * N):
        (main, archive, order), f, v = jax.device_get(selections(pool)), pool.f, pool.violation
        z, kept = unit(f, rows), []
        for front in fronts_of(np.where(v[:, None] > 0, 9 + v[:, None], f), rows):
            kept += truncated(front, N - len(kept), lambda i, j, z=z: math.dist(z[i], z[j]))
        # Of a last front of two, either may stay.
        assert len(set(kept) - set(main.x[:, 0])) == 0 or len(set(kept[:-1]) - set(main.x[:, 0])) == 0
        kept = [row for row in next(fronts_of(np.column_stack([f, v]), rows)) if v[row] > 0]
        from_nadir = unit(-f, kept) if len(kept) > N else None
        while len(kept) > N:
            pair = min(itertools.combinations(kept, 2), key=lambda pair, z=from_nadir: angle(*z[list(pair)]))
            kept.remove(max(pair, key=v.__getitem__))
        assert sorted(archive.x[archive.violation < np.inf, 0]) == kept
        lists = [sorted(angle(z[i], z[j]) for j in rows if j != i)[:2] for i in rows]
        if z.any(1).all():  # a point at the ideal has no direction
            np.testing.assert_allclose([lists[row] for row in order], sorted(lists), atol=1e-6)


@pytest.mark.parametrize("platform", ["cpu", "cuda"])
def test_truncation_by_pairs_keeps_the_count_among_copies_ties_and_lone_points(platform):
    with compiling_for(platform):
        truncate = jax.jit(
            lambda x, mask, count, groups: parts.truncate(x, mask, count, jnp.subtract, groups)
        )
        for seed in range(100):
            random = np.random.default_rng(seed)
            x, mask, count = random.integers(0, 4, (12, 1)) * 1.0, random.random(12) < 0.8, seed % 10
            groups = random.integers(-1, seed % 4, 12) * 1000
            kept = np.array(truncate(x, mask, count, groups))
            sizes = Counter(groups[mask])
            for _ in range(mask.sum() - count):
                sizes[max(sorted(sizes), key=sizes.__getitem__)] -= 1
            assert Counter(groups[kept]) == +sizes and not (kept & ~mask).any()
            for group, size in sizes.items():
                own = groups == group
                assert len(set(x[kept & own, 0])) == min(size, len(set(x[mask & own, 0])))


@pytest.mark.parametrize(("count", "objectives"), [(1, 1), (5, 1), (2, 3), (91, 3), (100, 3), (100, 8)])
def test_there_are_as_many_reference_directions_as_asked_for(count, objectives):
    directions = parts.reference_directions(count, objectives)
    assert directions.shape == (count, objectives) and (directions >= 0).all()
    np.testing.assert_allclose(directions.sum(1), 1)
    assert len(np.unique(directions.round(9), axis=0)) == (count if objectives > 1 else 1)
    assert (directions > 0).all(1).any() or count < objectives
