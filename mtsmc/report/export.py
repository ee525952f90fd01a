"""A posterior in files that other programs read."""

import io
from collections.abc import Mapping

import numpy as np
from scipy.io import savemat

from mtsmc.dsge import Model
from mtsmc.results.result import Result
from mtsmc.results.summary import scalars
from mtsmc.results.table import Table


def draws_csv(result: Result) -> str:
    """A row for each draw: every parameter, and then the weight."""
    columns, weight = scalars(result.particles), "weight"
    while weight in columns:
        weight += "_"
    (name, first), *others = columns.items()
    return Table(name, tuple(first.tolist()), {**dict(others), weight: result.weights}).to_csv()


def mode_mat(model: Model, result: Result, mode: Mapping[str, float]) -> bytes:
    """Dynare's `mode_file`. Its Hessian is the inverse of the draws' covariance."""
    # Dynare has the sds and then the correlations, each of shocks first; and the parameters last.
    laws, names = (model.shock_law, model.error_law), dict[str, str]()
    ours = list(result.particles)
    for law in laws:
        names |= {
            n: n.removeprefix("stderr_") for n in ours for x in law.names if n == f"stderr_{x}"
        }
    for law in laws:
        pairs = {
            f"corr_{a}_{b}": f"corr {a}, {b}" for x in law.correlations for a, b in (x, x[::-1])
        }
        names |= {name: pairs[name] for name in ours if name in pairs}
    names |= {name: name for name in ours if name not in names}
    draws = np.column_stack([result.particles[name] for name in names])
    covariance = np.atleast_2d(np.cov(draws.T, aweights=result.weights, bias=True))
    sds = np.sqrt(np.diag(covariance))
    hessian = np.linalg.pinv(covariance / np.outer(sds, sds), hermitian=True) / np.outer(sds, sds)
    contents = {
        "xparam1": np.array([[mode[name]] for name in names]),
        "hh": (hessian + hessian.T) / 2,
        "parameter_names": np.array([[name] for name in names.values()], object),
    }
    savemat(file := io.BytesIO(), contents)
    # The header would have the time, and so differ from run to run.
    return b"MATLAB 5.0 MAT-file".ljust(116) + file.getvalue()[116:]
