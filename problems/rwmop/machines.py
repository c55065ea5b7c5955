"""Mechanical design, second part: brakes, gears, a spring and a bearing."""

from math import pi

import jax.numpy as jnp
from jax import Array

from mocboa_jax import Evaluation

from .model import Model, model

WIRE_DIAMETERS = (
    0.009, 0.0095, 0.0104, 0.0118, 0.0128, 0.0132, 0.014, 0.015, 0.0162, 0.0173, 0.018, 0.020, 0.023, 0.025,
    0.028, 0.032, 0.035, 0.041, 0.047, 0.054, 0.063, 0.072, 0.080, 0.092, 0.0105, 0.120, 0.135, 0.148,
    0.162, 0.177, 0.192, 0.207, 0.225, 0.244, 0.263, 0.283, 0.307, 0.331, 0.362, 0.394, 0.4375, 0.500,
)  # fmt: skip
GEAR_VARIABLES = ("face", "module", "teeth", "length1", "length2", "diameter1", "diameter2")


@model(5, "disc brake", "mass stopping_time")
def disc_brake(inner: Array, outer: Array, force: Array, surfaces: Array) -> Evaluation:
    """The radii, engaging force and number of friction surfaces of a brake."""
    squares, cubes = outer**2 - inner**2, outer**3 - inner**3
    return Evaluation(
        f=[4.9e-5 * squares * (surfaces - 1), 9.82e6 * squares / (force * surfaces * cubes)],
        g=[
            20 - (outer - inner),
            force / (3.14 * squares) - 0.4,
            2.22e-3 * force * cubes / squares**2 - 1,
            900 - 2.66e-2 * force * surfaces * cubes / squares,
        ],
    )


def gear_pair(x: Array) -> tuple[Array, Array, Array, list[Array]]:
    """The weight, both shafts' stresses and the shared constraints of a gear and pinion."""
    face, module, teeth, length1, length2, diameter1, diameter2 = x
    pitch = module * teeth
    weight = (
        0.7854 * face * module**2 * (10 * teeth**2 / 3 + 14.933 * teeth - 43.0934)
        - 1.508 * face * (diameter1**2 + diameter2**2)
        + 7.477 * (diameter1**3 + diameter2**3)
        + 0.7854 * (length1 * diameter1**2 + length2 * diameter2**2)
    )
    stress1 = jnp.sqrt((745 * length1 / pitch) ** 2 + 1.69e7) / (0.1 * diameter1**3)
    stress2 = jnp.sqrt((745 * length2 / pitch) ** 2 + 1.575e8) / (0.1 * diameter2**3)
    limits = [
        1 / (face * module * pitch) - 1 / 27,
        1 / (face * pitch**2) - 1 / 397.5,
        length1**3 / (pitch * diameter1**4) - 1 / 1.93,
        length2**3 / (pitch * diameter2**4) - 1 / 1.93,
        pitch - 40,
        face / module - 12,
        5 - face / module,
        1.9 - length1 + 1.5 * diameter1,
        1.9 - length2 + 1.1 * diameter2,
    ]
    return weight, stress1, stress2, limits


def speed_reducer(x: Array) -> Evaluation:
    """A gear pair's weight against the stress in its first shaft."""
    weight, stress1, stress2, limits = gear_pair(x)
    return Evaluation(f=[weight, stress1], g=[*limits, stress1 - 1300, stress2 - 850])


def gear_box(x: Array) -> Evaluation:
    """The same pair with both stresses as objectives. The limits are the organisers'.

    PlatEMO's copy has 1,100 and 850 in place of their 1,300 and 1,100.
    """
    weight, stress1, stress2, limits = gear_pair(x)
    return Evaluation(f=[weight, stress1, stress2], g=[*limits, stress1 - 1300, stress2 - 1100])


@model(7, "gear train", "ratio_error largest_gear")
def gear_train(driver1: Array, driver2: Array, driven1: Array, driven2: Array) -> Evaluation:
    """Four gears that should give a ratio of 6.931. Quirk: the numbers of teeth are real."""
    error = jnp.abs(6.931 - driven1 * driven2 / (driver1 * driver2))
    largest = jnp.maximum(jnp.maximum(driver1, driver2), jnp.maximum(driven1, driven2))
    return Evaluation(f=[error, largest], g=[error / 6.931 - 0.5])


@model(14, "multiple-disc clutch brake", "mass stopping_time")
def clutch_brake(inner: Array, outer: Array, thickness: Array, force: Array, surfaces: Array) -> Evaluation:
    """A stack of discs that stops a shaft from 250 turns a minute."""
    squares, cubes = outer**2 - inner**2, outer**3 - inner**3
    spin = 250 * pi / 30
    slip = spin * 2 / 3 * cubes / (outer * inner) ** 2
    pressure = force / (pi * squares)
    torque = 0.4 * force * surfaces * cubes / squares
    time = 55 * spin / (torque + 3)
    return Evaluation(
        f=[7.8e-6 * pi * squares * thickness * (surfaces + 1), time],
        g=[
            inner - outer + 20,
            (surfaces + 1) * (thickness + 0.5) - 30,
            pressure - 1,
            pressure * slip - 10,
            slip - 10,
            time - 15,
            60 - torque,
            -time,
        ],
    )


@model(15, "coil spring", "volume stress", integer="coils gauge")
def coil_spring(coils: Array, diameter: Array, gauge: Array) -> Evaluation:
    """A compression spring wound from one of 42 stock wires, counted from 1.

    Quirks: wire 25 is 0.0105 where 0.105 was meant. The seventh constraint cancels exactly, so it is
    0 here; the organisers' evaluator gives its rounding error.
    """
    wire = jnp.take(jnp.array(WIRE_DIAMETERS, diameter.dtype), gauge.astype(jnp.int32) - 1, mode="clip")
    index = diameter / wire
    wahl_factor = (4 * index - 1) / (4 * index - 4) + 0.615 / index
    rate = 11.5e6 * wire**4 / (8 * coils * diameter**3)
    stress = 8000 * wahl_factor * diameter / (pi * wire**3)
    return Evaluation(
        f=[pi**2 * diameter * wire**2 * (coils + 2) / 4, stress],
        g=[
            stress - 189000,
            1000 / rate + 1.05 * (coils + 2) * wire - 14,
            0.2 - wire,
            diameter - 3,
            3 - index,
            300 / rate - 6,
            0.0,
            1.25 - 700 / rate,
        ],
    )


@model(20, "hydrostatic thrust bearing", "power_loss inertia_loss")
def thrust_bearing(outer: Array, recess: Array, viscosity: Array, flow: Array) -> Evaluation:
    """A pad that floats a shaft on pumped oil. Equal radii divide by zero: the evaluation fails."""
    heating = 2 * (10 ** ((10.04 - jnp.log10(jnp.log10(8.122e6 * viscosity + 0.8))) / 3.55) - 560)
    friction = 9336 * 0.0307 * 0.5 * flow * heating
    film = (25 * pi) ** 2 * 2 * pi * viscosity / friction * (outer**4 - recess**4) / 4 - 1e-5
    log_ratio = jnp.log(outer / recess)
    pressure = 6 * viscosity * flow / (pi * film**3) * log_ratio
    ring = pi * (outer**2 - recess**2)
    load = pressure * ring / 2 / (log_ratio - 1e-5)
    inertia = 0.0307 / (386.4 * pressure) * flow / (2 * pi * outer * film)
    return Evaluation(
        f=[(flow * pressure / 0.7 + friction) / 12, inertia],
        g=[
            101000 - load,
            pressure - 1000,
            heating - 50,
            0.001 - film,
            recess - outer,
            inertia - 0.001,
            load / (ring + 1e-5) - 5000,
        ],
    )


MODELS = (
    disc_brake,
    Model(6, "speed reducer", speed_reducer, GEAR_VARIABLES, ("weight", "stress1"), ("teeth",)),
    gear_train,
    Model(13, "gear box", gear_box, GEAR_VARIABLES, ("weight", "stress1", "stress2"), ("teeth",)),
    clutch_brake,
    coil_spring,
    thrust_bearing,
)
