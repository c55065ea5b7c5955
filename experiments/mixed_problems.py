"""The problems of mixed.toml, whose variables are not all real. Each has a fixed scale for its score."""

import jax.numpy as jnp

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


def pressure_vessel() -> mj.Problem:
    plates = {"shell": mj.Integer(1, 99), "head": mj.Integer(1, 99)}
    return declared("rwmop1", plates | {"radius": mj.Real(10, 200), "length": mj.Real(10, 200)})


def coil_spring() -> mj.Problem:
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


vessel, spring, beam = pressure_vessel(), coil_spring(), welded_beam()
