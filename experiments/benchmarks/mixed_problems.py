"""Design problems whose variables are not all real numbers, each with a fixed scale for its score."""

import jax.numpy as jnp
import numpy as np

import mocboa_jax as mj

# Design stress, Young's and shear modulus in psi, and the cost of weld and of bar (Deb and Goyal 1996).
BEAM_MATERIALS = {
    "steel": (30e3, 30e6, 12e6, 0.1047, 0.0481),
    "cast iron": (8e3, 14e6, 6e6, 0.0489, 0.0224),
    "aluminium": (5e3, 10e6, 4e6, 0.5235, 0.2405),
    "brass": (8e3, 16e6, 6e6, 0.5584, 0.2566),
}


def declared(name: str, variables: dict, **numbers) -> mj.Problem:
    """An RWMOP problem with declared variables. `numbers` turns a value into the problem's own."""
    plain = mj.get_problem(name)

    def function(v):
        return plain.function(
            jnp.array([numbers.get(key, lambda value: value)(v[key]) for key in variables], float)
        )

    return mj.Problem(function, variables=variables, benchmark=plain.benchmark)


def vessel() -> mj.Problem:
    plates = {"shell": mj.Integer(1, 99), "head": mj.Integer(1, 99)}
    return declared("rwmop1", plates | {"radius": mj.Real(10, 200), "length": mj.Real(10, 200)})


def spring() -> mj.Problem:
    """The wire is a choice from a catalogue, so no algorithm learns the order of the gauges."""
    wires = mj.Choice([f"wire {gauge}" for gauge in range(1, 43)])
    variables = {"coils": mj.Integer(1, 70), "diameter": mj.Real(0.6, 3), "wire": wires}
    return declared("rwmop15", variables, wire=lambda index: index + 1)


def welded_beam() -> mj.Problem:
    """Deb and Goyal's beam, with deflection as a second objective. Three sizes are in 1/16 inch."""

    def function(v):
        strength, young, shear, weld_cost, bar_cost = jnp.array(list(BEAM_MATERIALS.values()))[v["material"]]
        h, t, b, run, all_round = (
            v["weld"] / 16,
            v["depth"] / 16,
            v["width"] / 16,
            v["length"],
            v["all round"],
        )
        load, reach = 6000, 14
        area = 2**0.5 * h * (run + all_round * t)
        moment = (
            2**0.5
            * h
            * (run * ((h + t) ** 2 / 4 + run**2 / 12) + all_round * t * ((h + run) ** 2 / 4 + t**2 / 12))
        )
        radius = jnp.maximum(jnp.hypot(run, h + t), all_round * jnp.hypot(t, h + run)) / 2
        direct, twisting = load / area, load * (reach + run / 2) * radius / moment
        stress = jnp.sqrt(direct**2 + twisting**2 + direct * twisting * run / radius)
        buckling = 4.013 * t * b**3 * jnp.sqrt(young * shear) / (6 * reach**2)
        buckling *= 1 - t / (4 * reach) * jnp.sqrt(young / shear)
        deflection = 4 * load * reach**3 / (young * t**3 * b)
        cost = (1 + weld_cost) * h**2 * (run + all_round * t) + bar_cost * t * b * (reach + run)
        bending = 6 * load * reach / (t**2 * b)
        g = [
            stress / (0.577 * strength) - 1,
            bending / strength - 1,
            1 - buckling / load,
            deflection / 0.25 - 1,
        ]
        return mj.Evaluation([cost, deflection], g)

    variables = {
        "all round": mj.Binary(),
        "material": mj.Choice(list(BEAM_MATERIALS)),
        "weld": mj.Integer(1, 32),
        "depth": mj.Integer(32, 320),
        "width": mj.Integer(1, 32),
        "length": mj.Real(0.0625, 20),
    }
    return mj.Problem(
        function, variables=variables, benchmark=mj.Benchmark("design", mj.Frame((1.9, 0), (30, 0.016)))
    )


class Knapsack:
    """300 items with two profits and one weight; half of the total weight fits."""

    def __init__(self, items: int = 300) -> None:
        random = np.random.default_rng(0)
        self.profits, self.weights = random.integers(10, 101, (2, items)), random.integers(10, 101, items)
        self.capacity = int(self.weights.sum() // 2)

    def problem(self, as_integers: bool = False) -> mj.Problem:
        def function(taken):
            taken = taken if as_integers else taken["taken"] * 1.0
            return mj.Evaluation(self.profits @ taken, self.weights @ taken - self.capacity)

        count = len(self.weights)
        box = {"lower": [0] * count, "upper": 1, "integer": range(count)}
        return mj.Problem(
            function, maximize=[0, 1], **box if as_integers else {"variables": {"taken": mj.Binary(count)}}
        )

    def bounding_volume(self) -> float:
        """The hypervolume, from the origin, of the exact front's convex hull, which is no less than its own.

        The hull's corners are the optima of 201 weightings of the profits, by dynamic programming.
        """
        shares = np.linspace(1e-6, 1 - 1e-6, 201)[:, None]
        best = np.zeros((2, len(shares), self.capacity + 1))
        for profit, weight in zip(self.profits.T, self.weights, strict=True):
            taken, left = best[..., :-weight] + profit[:, None, None], best[..., weight:]
            gains = shares * (taken[0] - left[0]) + (1 - shares) * (taken[1] - left[1]) > 0
            best[..., weight:] = np.where(gains, taken, left)
        first, second = np.unique(best[..., -1].T, axis=0).T
        return float(first[0] * second[0] + np.trapezoid(second, first))


def circle(cities: int = 12) -> mj.Problem:
    """A tour's length as a multiple of the shortest, which goes round the circle."""
    angles = 2 * np.pi * np.random.default_rng(0).permutation(cities) / cities

    def function(v):
        turns = jnp.asarray(angles)[v["tour"]]
        return jnp.abs(jnp.sin((turns - jnp.roll(turns, 1)) / 2)).sum() / (cities * np.sin(np.pi / cities))

    return mj.Problem(function, variables={"tour": mj.Permutation(cities)})


def materials(order: np.ndarray) -> mj.Problem:
    """Six bars, each of one of eight materials, which are listed in this `order`. Cost against compliance."""
    stiffness = np.geomspace(1, 8, 8)
    table = np.column_stack([stiffness**1.5 * np.array([1, 2, 1, 3, 1.2, 2, 3, 1]), stiffness])[order]
    bars = range(6)

    def function(v, table):
        price, modulus = jnp.stack([table[v[f"material {bar}"]] for bar in bars], 1)
        area = jnp.array([v[f"area {bar}"] for bar in bars])
        return [(price * area).sum(), (np.arange(1, 7) / (modulus * area)).sum()]

    variables = {f"material {bar}": mj.Choice(list("ABCDEFGH")) for bar in bars}
    variables |= {f"area {bar}": mj.Real(0.5, 1) for bar in bars}
    benchmark = mj.Benchmark("design", mj.Frame((3, 2.6), (136, 42)))
    return mj.Problem(function, variables=variables, data=table, benchmark=benchmark)


def decades() -> mj.Problem:
    """The best rate is 1e-6, in a range of nine decades."""
    variables = {"rate": mj.Real(1e-9, 1, log=True), "other": mj.Real(0, 1)}
    return mj.Problem(
        lambda v: v["rate"] / 1e-6 + 1e-6 / v["rate"] + (v["other"] - 0.3) ** 2, variables=variables
    )
