"""Saves a fit's draws where ArviZ can load them: a `posterior` group, with each parameter by chain and draw."""

import os
from pathlib import Path

import numpy as np
import orjson

from tickwise.engine.fitting.fit import Fit
from tickwise.engine.spec.plan import EnsemblePlan, ModelPlan, Plan
from tickwise.errors import InputError
from tickwise.numerics.jit import Doubles


def check_draws(plan: Plan, method: str, path: Path) -> None:
    """Before the fit, so that none is thrown away."""
    if path.suffix not in (".nc", ".json"):
        raise InputError(f"--draws: {path} must end in .nc, for NetCDF, or in .json")
    if path.is_dir() or not os.access(path.parent, os.W_OK) or not path.parent.is_dir():
        raise InputError(f"--draws: cannot write to {path}")
    if isinstance(plan, EnsemblePlan):
        raise InputError("--draws: the members of an ensemble have chains of their own; choose one with --model")
    if method == "em":
        raise InputError("--draws: em finds one estimate and makes no draws; use another method")


def save_draws(plan: ModelPlan, fit: Fit, path: Path) -> None:
    """In the user's units. The file appears whole or not at all."""
    space = plan.space(fit.units.frame)
    chains = fit.sample.chains
    values = space.in_user_units(chains.reshape(len(chains), -1)).reshape(chains.shape)
    draws = {name: each.T.copy() for name, each in zip(space.free_names, values, strict=True)}
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        if path.suffix == ".json":
            partial.write_bytes(orjson.dumps({"posterior": draws}, option=orjson.OPT_SERIALIZE_NUMPY))
        else:
            _write_netcdf(draws, partial)
        partial.replace(path)
    except OSError as error:
        raise InputError(f"--draws: cannot write to {path}: {error.strerror}") from None
    finally:
        partial.unlink(missing_ok=True)


def _write_netcdf(draws: dict[str, Doubles], path: Path) -> None:
    import h5netcdf

    with h5netcdf.File(path, "w") as file:
        group = file.create_group("posterior")
        sizes = next(iter(draws.values())).shape
        group.attrs["inference_library"] = "tickwise"
        for name, size in zip(("chain", "draw"), sizes, strict=True):
            group.dimensions[name] = size
            group.create_variable(name, (name,), data=np.arange(size))
        for name, values in draws.items():
            group.create_variable(name, ("chain", "draw"), data=values)
