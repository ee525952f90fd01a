"""The second-order RBC likelihood from the `particles` package, given the solved model.

`particles` needs NumPy 1, so this file runs as a script in an environment of its own. It reads
a `QuadraticModel`'s arrays, the data and the options as JSON, and writes its timings as JSON.
"""

import json
import sys
import time
from typing import Any

import numpy as np
import particles


class Bootstrap(particles.FeynmanKac):
    """A particle is a row: the state, then the observation's mean less its intercept."""

    def __init__(self, model: dict[str, Any], observations: np.ndarray, size: int) -> None:
        super().__init__(T=len(observations))
        self.model = {name: np.array(value) for name, value in model.items()}
        self.gaps = observations - self.model["intercept"]
        self.size, self.rng = size, np.random.default_rng(0)

    def M0(self, N: int) -> np.ndarray:
        factor = self.model["initial_factor"]
        return self.M(0, self.rng.normal(size=(N, len(factor))) @ factor.T)

    def M(self, t: int, xp: np.ndarray) -> np.ndarray:
        linear, hessians = self.model["linear"], self.model["hessians"]
        n, width = len(self.model["initial_factor"]), linear.shape[1]
        z = np.vstack([xp[:, :n].T, self.rng.normal(size=(width - n, len(xp)))])
        curvature = hessians.reshape(len(linear), -1) @ (z[:, None] * z).reshape(width**2, -1)
        return self.model["constant"] + (linear @ z + curvature / 2).T

    def logG(self, t: int, xp: np.ndarray, x: np.ndarray) -> np.ndarray:
        noise = self.model["noise"]
        errors = self.gaps[t] - x[:, -len(noise) :]
        return -(errors**2 @ noise**-2 + np.log(2 * np.pi * noise**2).sum()) / 2

    def estimate(self, threshold: float) -> float:
        run = particles.SMC(fk=self, N=self.size, ESSrmin=threshold, collect="off")
        run.run()
        return float(run.logLt)


def main() -> None:
    task = json.load(sys.stdin)
    method = Bootstrap(task["model"], np.array(task["observations"]), task["num_particles"])
    np.random.seed(0)  # its resamplers draw from the global generator
    started = time.perf_counter()
    method.estimate(1.0)
    compile_seconds, runs = time.perf_counter() - started, []
    for threshold in (0.5, 1.0):
        started, cpu_started = time.perf_counter(), time.process_time()
        values = [method.estimate(threshold) for _ in range(task["count"])]
        runs.append(
            {
                "values": values,
                "seconds": (time.perf_counter() - started) / len(values),
                "cpu_seconds": (time.process_time() - cpu_started) / len(values),
                "compile_seconds": compile_seconds,
                "setting": f"resampling below {threshold:g} of the ESS",
            }
        )
    json.dump(runs, sys.stdout)


if __name__ == "__main__":
    main()
