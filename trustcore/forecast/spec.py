"""What to fit, and how."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, Self

from trustcore._checks import check_choice, check_count, check_optional_count, finite_number
from trustcore.data.interval import checked_interval
from trustcore.errors import InputError
from trustcore.margins import MARGIN_NAMES

BOOK_MARGINS = ("shared", "separate", *(name for name in MARGIN_NAMES if name != "none"))
# The most assets that are sampled by default: of a dynamic model, and of one that is constant or sets its own draws.
_MOST_SAMPLED, _MOST_SAMPLED_IF_ASKED = 25, 60


def _settings(spec: type, name: str, request: Mapping[str, Any] | None) -> dict[str, Any]:
    """The fields that are set. Null means the default."""
    settings = {key: value for key, value in (request or {}).items() if value is not None}
    if unknown := set(settings) - {known.name for known in fields(spec)}:
        raise InputError(f"{name} has no field called {min(unknown)!r}.")
    return settings


@dataclass(frozen=True)
class ModelSpec:
    type: str = "copula"
    family: str = "t"
    q: int | str = 2
    prior: str = "shrinkage"
    log_shift: float | None = None  # a distribution is then fitted to log(value + log_shift)
    dependence: str | None = None  # dynamic or constant; see `FitSpec.settled` for the default
    margins: str | None = None  # shared (the default), separate, or a margin for every asset that it suits
    rows: str | None = None  # ragged (the dynamic model's default), or only the complete ones

    def __post_init__(self) -> None:
        check_choice("model.type", self.type, ("copula", "distribution"))
        check_choice("model.family", self.family, ("t", "normal"))
        check_choice("model.q", self.q, (0, 1, 2, 3, 4, "auto"))
        check_choice("model.prior", self.prior, ("shrinkage", "diffuse"))
        if self.dependence is not None:
            check_choice("model.dependence", self.dependence, ("dynamic", "constant"))
        if self.margins is not None:
            check_choice("model.margins", self.margins, BOOK_MARGINS)
        if self.rows is not None:
            check_choice("model.rows", self.rows, ("ragged", "complete"))
        if (self.rows, self.dependence) == ("ragged", "constant"):
            raise InputError(
                "The constant model takes only complete rows. Leave out model.rows, or set model.dependence to dynamic."
            )
        if self.log_shift is not None:
            finite_number("model.log_shift", self.log_shift)
            if self.type != "distribution":
                raise InputError("model.log_shift applies only when model.type is distribution.")

    @classmethod
    def from_dict(cls, request: Mapping[str, Any] | None) -> Self:
        return cls(**_settings(cls, "model", request))


@dataclass(frozen=True)
class SamplerSpec:
    """With `draws` unset, sampling goes on until it has converged, up to a cap."""

    method: str = "auto"  # see `FitSpec.settled`
    chains: int = 4
    warmup: int | None = None
    draws: int | None = None

    def __post_init__(self) -> None:
        check_choice("sampler.method", self.method, ("auto", "nuts", "augmented", "laplace"))
        check_count("sampler.chains", self.chains, 1)
        check_optional_count("sampler.warmup", self.warmup, 0)
        check_optional_count("sampler.draws", self.draws, 8)

    @classmethod
    def from_dict(cls, request: Mapping[str, Any] | None) -> Self:
        return cls(**_settings(cls, "sampler", request))


@dataclass(frozen=True)
class FitSpec:
    """`window` counts modelled rows. Assets not in `margins` get the default for their kind and spacing."""

    model: ModelSpec = ModelSpec()
    sampler: SamplerSpec = SamplerSpec()
    margins: Mapping[str, str] = field(default_factory=dict)
    window: int = 1040
    seed: int | None = None
    cv_folds: int | None = None
    interval: str | None = None  # the bar length to model; by default the data's own

    def __post_init__(self) -> None:
        object.__setattr__(self, "interval", checked_interval(self.interval))
        check_count("window", self.window, 1)
        check_optional_count("seed", self.seed, 0)
        check_optional_count("cv_folds", self.cv_folds, 2)
        for asset, name in self.margins.items():
            check_choice(f"The margin of {asset!r}", name, MARGIN_NAMES)
        if self.model.dependence == "dynamic" and self._constant_only:
            raise InputError(
                f"{self._constant_only} belongs to the constant model. "
                "Leave it out, or set model.dependence to constant."
            )
        if self.sampler.method == "laplace" and self._constant_only:
            raise InputError(
                f"{self._constant_only} needs sampling. Leave it out, or set sampler.method to nuts."
            )
        if self.model.rows == "ragged" and self._constant_only:
            raise InputError(
                f"{self._constant_only} takes only complete rows. Leave it out, or leave out model.rows."
            )
        if self.margins and self.model.type == "distribution":
            raise InputError(
                "A distribution fit has no separate margins. Leave out margins, or set model.type to copula."
            )

    @property
    def _constant_only(self) -> str | None:
        """What the request names that only the constant model has."""
        named = {
            "model.type distribution": self.model.type == "distribution",
            "model.prior diffuse": self.model.prior == "diffuse",
            "sampler.method augmented": self.sampler.method == "augmented",
            "cv_folds": self.cv_folds is not None,
        }
        return next((name for name, is_named in named.items() if is_named), None)

    def settled(self, kinds: Sequence[str]) -> Self:
        """With the defaults written out. Uniforms may not be in the order of time, so theirs is constant."""
        constant = self._constant_only or ("uniforms" in kinds and self.model.rows != "ragged")
        dependence = self.model.dependence or ("constant" if constant else "dynamic")
        model = replace(
            self.model,
            dependence=dependence,
            margins=self.model.margins or ("shared" if self.model.type == "copula" else "separate"),
            rows=self.model.rows or ("ragged" if dependence == "dynamic" else "complete"),
        )
        asked = model.dependence == "constant" or (self.sampler.warmup, self.sampler.draws) != (None, None)
        wide = len(kinds) > (_MOST_SAMPLED_IF_ASKED if asked else _MOST_SAMPLED)
        method = "laplace" if wide and not self._constant_only else "nuts"
        sampler = replace(self.sampler, method=method) if self.sampler.method == "auto" else self.sampler
        return replace(self, model=model, sampler=sampler)

    def is_approximate(self, kinds: Sequence[str]) -> bool:
        return self.settled(kinds).sampler.method == "laplace"

    def is_ragged(self, kinds: Sequence[str]) -> bool:
        return self.settled(kinds).model.rows == "ragged"

    @classmethod
    def from_dict(cls, request: Mapping[str, Any]) -> Self:
        """Read a fit request. Fields that choose the data, such as `stream`, are the caller's."""
        settings = {key.name: request[key.name] for key in fields(cls) if request.get(key.name) is not None}
        settings["model"] = ModelSpec.from_dict(request.get("model"))
        settings["sampler"] = SamplerSpec.from_dict(request.get("sampler"))
        return cls(**settings)

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)
