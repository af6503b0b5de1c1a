"""The questions that a fit and a schedule both answer."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

from trustrisk_client import answers
from trustrisk_client._session import Resource

Time = date | str
Given = Mapping[str, Mapping[str, float]]


class Forecasts(Resource):
    """`options` are further fields or parameters of the route, as its page under /docs lists them."""

    def risk(
        self,
        weights: Mapping[str, float] | None = None,
        *,
        quantities: Mapping[str, float] | None = None,
        levels: Sequence[float] | None = None,
        horizon: int | None = None,
        given: Given | None = None,
        seed: int | None = None,
        as_of: Time | None = None,
        **options: Any,
    ) -> answers.Risk:
        body = {"weights": weights, "quantities": quantities, "levels": levels, "horizon": horizon}
        return self._ask("risk", as_of, body | {"given": given, "seed": seed} | options)

    def scenarios(
        self,
        size: int | None = None,
        *,
        horizon: int | None = None,
        given: Given | None = None,
        seed: int | None = None,
        as_of: Time | None = None,
        **options: Any,
    ) -> answers.Scenarios:
        body = {"size": size, "horizon": horizon, "given": given, "seed": seed}
        return self._ask("scenarios", as_of, body | options)

    def density(
        self,
        values: Sequence[Sequence[float]],
        assets: Sequence[str] | None = None,
        *,
        as_of: Time | None = None,
        **options: Any,
    ) -> answers.Density:
        """The log density of each row. A DataFrame's columns name its assets."""
        frame: Any = values
        if hasattr(frame, "columns"):
            assets = list(frame.columns) if assets is None else assets
            values = frame[list(assets)].to_numpy()
        return self._ask("density", as_of, {"values": values, "assets": assets} | options)

    def forecast(
        self, probabilities: Sequence[float] | None = None, *, as_of: Time | None = None, **options: Any
    ) -> answers.Forecast:
        return self._read("forecast", probabilities=probabilities, as_of=as_of, **options)

    def dependence(self, kappa: float | None = None, **options: Any) -> answers.Dependence:
        return self._read("dependence", kappa=kappa, **options)

    def dependence_curves(self, first: str, second: str, **options: Any) -> dict[str, Any]:
        return self._read("dependence/curves", first=first, second=second, **options)

    def pair_density(self, first: str, second: str, **options: Any) -> dict[str, Any]:
        return self._read("pair-density", first=first, second=second, **options)

    def pair_history(self, first: str, second: str, **options: Any) -> dict[str, Any]:
        return self._read("pair-history", first=first, second=second, **options)

    def posterior(self, **options: Any) -> dict[str, Any]:
        return self._read("posterior", **options)

    def draws(self, **options: Any) -> dict[str, Any]:
        return self._read("draws", **options)

    def _read(self, route: str, **query: Any) -> Any:
        return self._session.call("GET", f"{self._path}/{route}", query=query)

    def _ask(self, route: str, as_of: Time | None, body: dict[str, Any]) -> Any:
        query = {"as_of": as_of, "serving_at": body.pop("serving_at", None)}
        return self._session.call("POST", f"{self._path}/{route}", body, query)
