"""Two real simulators as black boxes. They need `pip install neuralfoil` and the program `ngspice`."""

import math
import subprocess
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import mocboa_jax as mj


class Simulator(NamedTuple):
    function: Callable[[dict], mj.Evaluation]  # both objectives are minimised; NaN is a failed call
    variables: dict[str, mj.Real]
    reference: tuple[float, float]  # of the hypervolume


def airfoil(v: dict) -> mj.Evaluation:
    """Drag against lift at a Reynolds number of a million, for a section that is thick and can be trimmed."""
    import aerosandbox

    upper, lower = (
        np.interp(np.linspace(0, 4, 8), range(5), [v[f"{side}{i}"] for i in range(5)])
        for side in ("upper", "lower")
    )
    section = aerosandbox.KulfanAirfoil(upper_weights=upper, lower_weights=lower)
    aero = section.get_aero_from_neuralfoil(alpha=v["alpha"], Re=1e6, model_size="large")
    drag, lift, moment, trust = (aero[k].item() for k in ("CD", "CL", "CM", "analysis_confidence"))
    spar, flap = section.local_thickness(np.array([0.3, 0.85]))
    return mj.Evaluation(f=[drag, -lift], g=[0.12 - spar, 0.02 - flap, -0.12 - moment, 0.9 - trust])


NETLIST = """two-stage Miller amplifier
.model n nmos level=3 vto=0.6 uo=450 tox=1e-8 nsub=1e17 theta=0.1 vmax=1.5e5 kappa=0.3 eta=0.02 nfs=5e11
+ cgso=2e-10 cgdo=2e-10 cj=9e-4 xj=2e-7
.model p pmos level=3 vto=-0.7 uo=150 tox=1e-8 nsub=1e17 theta=0.1 vmax=1.5e5 kappa=0.5 eta=0.02 nfs=5e11
+ cgso=2e-10 cgdo=2e-10 cj=9e-4 xj=2e-7
vdd vdd 0 3.3
vin plus 0 dc 1.65 ac 1
* The loop is closed for the operating point, and open for the signal.
lloop out minus 1e9
cloop minus 0 1
ibias vdd bias {bias}
m8 bias bias 0 0 n w=10u l={length}
m5 tail bias 0 0 n w={tail} l={length}
m1 left minus tail 0 n w={pair} l={length}
m2 right plus tail 0 n w={pair} l={length}
m3 left left vdd vdd p w={mirror} l={length}
m4 right left vdd vdd p w={mirror} l={length}
m6 out right vdd vdd p w={driver} l={length}
m7 out bias 0 0 n w={sink} l={length}
cc right out {miller}
cl out 0 5p
.control
op
let power = -3.3 * i(vdd)
print power
ac dec 20 1 10g
let phase = 180 / pi * cph(out)
meas ac gain find vdb(out) at=1
meas ac unity when vdb(out)=0
meas ac lag find phase when vdb(out)=0
quit
.endc
.end
"""


def amplifier(v: dict) -> mj.Evaluation:
    """Power in mW against bandwidth in MHz, with a gain of 70 dB and a phase margin of 60 degrees."""
    printed = subprocess.run(
        ["ngspice", "-b"], input=NETLIST.format(**v), capture_output=True, text=True, timeout=60
    ).stdout
    found = {words[0]: words[2] for words in map(str.split, printed.splitlines()) if words[1:2] == ["="]}
    power, gain, unity, lag = (float(found.get(k, math.nan)) for k in ("power", "gain", "unity", "lag"))
    return mj.Evaluation(f=[1e3 * power, -unity / 1e6], g=[70 - gain, 60 - (180 + lag)])


SIMULATORS = {
    "airfoil": Simulator(
        airfoil,
        {f"upper{i}": mj.Real(0.05, 0.45) for i in range(5)}
        | {f"lower{i}": mj.Real(-0.3, 0.15) for i in range(5)}
        | {"alpha": mj.Real(0, 12)},
        (0.02, 0.0),
    ),
    "amplifier": Simulator(
        amplifier,
        {name: mj.Real(2e-6, 2e-4, log=True) for name in ("pair", "mirror", "tail", "sink")}
        | {
            "driver": mj.Real(5e-6, 1e-3, log=True),
            "length": mj.Real(5e-7, 4e-6, log=True),
            "bias": mj.Real(1e-6, 1e-4, log=True),
            "miller": mj.Real(2e-13, 1e-11, log=True),
        },
        (2.0, 0.0),
    ),
}
