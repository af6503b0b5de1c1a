"""A portfolio's figures against its limits."""

from typing import Any

from service.store.portfolios import Positions
from trustcore.data.codes import Code


def limit_uses(positions: Positions, risk: dict[str, Any]) -> list[dict[str, Any]]:
    """`risk` is an answer at the positions' levels. Limits are for one bar, so a longer horizon has none."""
    limits = positions.limits
    if limits is None or risk["horizon"] > 1:
        return []
    figures = next(report for report in risk["levels"] if report["level"] == limits["level"])
    return [
        {
            "measure": measure,
            "level": figures["level"],
            "limit": limit,
            "value": figures[measure],
            "utilisation": figures[measure] / limit,
            "exceeded": figures[measure] > limit,
        }
        for measure in ("var", "es")
        if (limit := limits[measure]) is not None
    ]


def limit_warnings(uses: list[dict[str, Any]]) -> list[str]:
    names = {"var": "VaR", "es": "ES"}
    return [
        Code.LIMIT_EXCEEDED(
            f"{names[use['measure']]} at level {use['level']} is {use['value']:,.6g}, "
            f"over its limit of {use['limit']:,.6g}."
        )
        for use in uses
        if use["exceeded"]
    ]
