"""Which conductivity explains a thermocouple's readings? A least-squares fit with SciPy.

One face of a slab is suddenly held at 100 °C. The readings here are made up: the exact solution for a known
conductivity, with noise.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares
from scipy.special import erfc

import saimc

CAPACITY, DEPTH, TRUE_CONDUCTIVITY = 2.0e6, 0.02, 1.4
TIMES = np.arange(60.0, 1801.0, 60.0)

# The mesh and the steps are fixed, so that the result is a smooth function of the conductivity.
SLAB = {
    "domain": {"upper": [0.2]},
    "equation": {"capacity": CAPACITY, "diffusion": 1, "initial": 20},
    "boundary": {"xmin": {"value": 100}},
    "mesh": {"min_level": 8, "max_level": 8},
    "time": {"end": TIMES[-1], "step": 5},
    "output": {"probes": {"sensor": [DEPTH]}, "uncertainty": False},
}


def measured() -> NDArray[np.float64]:
    exact = 20 + 80 * erfc(DEPTH / (2 * np.sqrt(TRUE_CONDUCTIVITY / CAPACITY * TIMES)))
    return np.asarray(exact + np.random.default_rng(1).normal(0, 0.1, TIMES.size))


def simulated(conductivity: float) -> NDArray[np.float64]:
    history = saimc.run(SLAB, set={"equation.diffusion": conductivity}).history
    return np.asarray(np.interp(TIMES, history["time"], history["probes.sensor"]))


def main() -> tuple[float, float]:
    readings = measured()

    def misfit(guess: NDArray[np.float64]) -> NDArray[np.float64]:
        return simulated(guess[0]) - readings

    fit = least_squares(misfit, x0=[0.5], bounds=(0.01, 100), diff_step=[1e-4])
    conductivity = float(fit.x[0])
    deviation = float(np.std(fit.fun, ddof=1) / np.linalg.norm(np.asarray(fit.jac)))
    print(f"conductivity {conductivity:.4f} ± {deviation:.4f} W/m/K; the readings were made with {TRUE_CONDUCTIVITY}")
    return conductivity, deviation


if __name__ == "__main__":
    main()
