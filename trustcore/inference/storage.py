"""Posteriors as plain named arrays. Every version written must stay readable."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from trustcore.dynamics.approximate import Approximation
from trustcore.dynamics.baseline import Baseline
from trustcore.dynamics.held_out import Whitened
from trustcore.dynamics.wide_baseline import WideBaseline
from trustcore.errors import InputError
from trustcore.inference.criteria import Criteria
from trustcore.inference.diagnostics import Diagnostics
from trustcore.inference.dynamics import DynamicsPosterior
from trustcore.inference.nuts import Tuning
from trustcore.inference.posterior import Posterior, StackedPosterior

# Version 2 adds the dynamics and approximations.
_VERSION = 2
# Tuning belongs to the sampler's coordinates. New ones need a new number, and tuning with an unknown one is ignored.
_CENTRED, _COMPRESSED = 1, 2
_LABELS = ("kind", "family", "prior", "method", "seed")
_APPROXIMATION = ("rows", "moves", "leans", "nu", "log_likelihood")
_ARRAYS = ("alpha", "nu", "loc", "scale", "log_likelihood", "loo_scores")


def posterior_to_arrays(posterior: Posterior | StackedPosterior) -> dict[str, np.ndarray]:
    arrays: dict[str, np.ndarray] = {}
    members = []
    for index, member in enumerate(posterior.members):
        facts = {name: getattr(member, name) for name in (*_LABELS, "warnings")}
        facts |= {"diagnostics": asdict(member.diagnostics), "criteria": asdict(member.criteria)}
        own = {name: getattr(member, name) for name in _ARRAYS if getattr(member, name) is not None}
        own["correlations"] = member.omega[..., *np.tril_indices(member.omega.shape[-1], -1)]
        if member._tuning is not None:
            coordinates = _COMPRESSED if member._tuning.compressed else _CENTRED
            facts["tuning"] = {"coordinates": coordinates, "log_step": member._tuning.log_step}
            own |= {"positions": member._tuning.positions, "factor": member._tuning.factor}
        if (approximation := member.approximation) is not None:
            baseline = approximation.baseline
            facts["approximation"] = {"nu": baseline.nu, "factors": baseline.factors}
            facts["age"] = approximation.age
            own |= {f"approximation.{name}": getattr(approximation, name) for name in _APPROXIMATION}
            arrays["approximation.correlation"] = baseline.correlation
        arrays |= {f"{index}.{name}": array for name, array in own.items()}
        members.append(facts)
    stacked = isinstance(posterior, StackedPosterior)
    header = {"version": _VERSION, "stacked": stacked, "weights": posterior.weights, "members": members}
    if (dynamics := posterior.dynamics) is not None:
        header["dynamics"] = {"nu": dynamics.baseline.nu, "diagnostics": asdict(dynamics.diagnostics)}
        arrays["dynamics.parameters"] = dynamics.parameters
        arrays["dynamics.correlation"] = dynamics.baseline.correlation
        if (whitened := dynamics.whitened) is not None:
            arrays |= {
                "dynamics.white": whitened.rows.astype(np.float32),
                "dynamics.heights": whitened.heights,
            }
    return arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}


def _with_tuples(facts: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(value) if isinstance(value, list) else value for name, value in facts.items()}


def _read_dynamics(facts: dict[str, Any], arrays: Mapping[str, np.ndarray]) -> DynamicsPosterior:
    white = arrays.get("dynamics.white")
    return DynamicsPosterior(
        Baseline(facts["nu"], arrays["dynamics.correlation"]),
        arrays["dynamics.parameters"],
        Diagnostics(**_with_tuples(facts["diagnostics"])),
        None if white is None else Whitened(white, arrays["dynamics.heights"]),
    )


def _read_member(
    facts: dict[str, Any], arrays: Mapping[str, np.ndarray], prefix: str, dynamics: DynamicsPosterior | None
) -> Posterior:
    own: dict[str, Any] = {name: arrays.get(prefix + name) for name in _ARRAYS}
    *lead, d, _ = own["alpha"].shape
    omega = np.ones((*lead, d, d))
    row, column = np.tril_indices(d, -1)
    omega[..., row, column] = omega[..., column, row] = arrays[prefix + "correlations"]
    tuning = None
    if (coordinates := facts.get("tuning", {}).get("coordinates")) in (_CENTRED, _COMPRESSED):
        state = arrays[prefix + "positions"], arrays[prefix + "factor"], facts["tuning"]["log_step"]
        tuning = Tuning(*state, compressed=coordinates == _COMPRESSED)
    approximation = None
    if "approximation" in facts:
        baseline = WideBaseline(correlation=arrays["approximation.correlation"], **facts["approximation"])
        stored: dict[str, Any] = {name: arrays[f"{prefix}approximation.{name}"] for name in _APPROXIMATION}
        approximation = Approximation(baseline, age=facts["age"], **stored)
    return Posterior(
        **{name: facts[name] for name in _LABELS},
        **own,
        omega=omega,
        diagnostics=Diagnostics(**_with_tuples(facts["diagnostics"])),
        criteria=Criteria(**_with_tuples(facts["criteria"])),
        warnings=tuple(facts["warnings"]),
        _tuning=tuning,
        dynamics=dynamics,
        approximation=approximation,
    )


def posterior_from_arrays(arrays: Mapping[str, np.ndarray]) -> Posterior | StackedPosterior:
    header = json.loads(arrays["header"].tobytes())
    if header["version"] > _VERSION:
        raise InputError(
            f"This posterior has format {header['version']}, from a later release; upgrade trustrisk."
        )
    dynamics = _read_dynamics(header["dynamics"], arrays) if "dynamics" in header else None
    members = tuple(
        _read_member(facts, arrays, f"{index}.", dynamics) for index, facts in enumerate(header["members"])
    )
    return StackedPosterior(members, tuple(header["weights"])) if header["stacked"] else members[0]
