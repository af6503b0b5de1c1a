"""Answers as tables for a terminal."""

from typing import Any

from rich import box
from rich.table import Table

_QUANTILES = (0.01, 0.05, 0.5, 0.95, 0.99)


def _table(title: str, labels: list[str], figures: list[str], caption: str) -> Table:
    table = Table(*labels, title=title, caption=caption, box=box.SIMPLE_HEAD, collapse_padding=True)
    table.title_justify = table.caption_justify = "left"
    for heading in figures:
        table.add_column(heading, justify="right", no_wrap=True)
    return table


def reading(receipt: dict[str, Any]) -> list[str]:
    """How the upload was read."""
    report = receipt["report"]
    lines = [
        f"Stored {report['rows']:,} rows of {len(report['assets'])} assets, "
        f"from {report['first_time']} to {report['last_time']}."
    ]
    for file in report["files"]:
        facts = [f"dates as {file['date_format']}"] if "date_format" in file else []
        columns = file.get("columns", {})
        facts += [f"{asset} from column {column!r}" for asset, column in columns.items() if asset != column]
        if facts:
            lines.append(f"Read {file['name']} with {', '.join(facts)}.")
    return lines


def verdict(fit: dict[str, Any]) -> str:
    diagnostics = fit["diagnostics"]
    rhat, ess = (diagnostics[name] or float("nan") for name in ("max_rhat", "min_ess"))
    return (
        f"The fit to {fit['rows']:,} rows {'converged' if fit['converged'] else 'DID NOT CONVERGE'}: "
        f"R-hat {rhat:.3f}, ESS {ess:.0f}, {diagnostics['divergences']} divergences."
    )


def forecast_table(answer: dict[str, Any]) -> Table:
    table = _table(
        f"Forecast for {answer['target_time']}: quantiles",
        ["Asset", "Quantity"],
        [f"{probability:.0%}" for probability in _QUANTILES],
        f"Margins: {', '.join(dict.fromkeys(each['margin'] for each in answer['forecasts']))}.",
    )
    for forecast in answer["forecasts"]:
        values = {quantile["probability"]: quantile["value"] for quantile in forecast["quantiles"]}
        if forecast["quantity"].endswith("return"):
            scale = 1 if answer["unit"] == "percent" else 100
            cells = [f"{scale * values[probability]:+.2f}%" for probability in _QUANTILES]
        else:
            cells = [f"{values[probability]:.4g}" for probability in _QUANTILES]
        table.add_row(forecast["asset"], forecast["quantity"].replace("_", " "), *cells)
    return table


def dependence_table(answer: dict[str, Any]) -> Table:
    table = _table(
        f"Dependence of the next row, in the {answer['kappa']:.0%} tails",
        ["Pair"],
        ["Long-run\nKendall", "Kendall", "Both\nfall", "Both\nrise", "Major\nasymmetry", "Minor\nasymmetry"],
        "Posterior means, and ± one sd. A major asymmetry below 0 means that the pair falls together more than it "
        "rises together. A minor one above 0 means that the first rises as the second falls more than the reverse.",
    )
    for pair, long_run in zip(answer["pairs"], answer["long_run_pairs"], strict=True):
        means = [f"{pair[metric]['mean']:.2f}" for metric in ("kendall", "lambda_ll", "lambda_ur")]
        asymmetries = [
            "{mean:+.3f} ± {sd:.3f}".format(**pair[f"asymmetry_{axis}"]) for axis in ("major", "minor")
        ]
        table.add_row(
            f"{pair['first']}, {pair['second']}", f"{long_run['kendall']['mean']:.2f}", *means, *asymmetries
        )
    return table


def risk_table(answer: dict[str, Any]) -> Table:
    by_units = bool(answer.get("holdings"))
    scale = 1 if answer["unit"] == "percent" else 100

    def loss(value: float) -> str:
        return f"{value:.4g}" if by_units else f"{scale * value:.2f}%"

    table = _table(
        f"Portfolio risk for {answer['target_time']}",
        ["Level"],
        ["VaR", f"{answer['interval_level']:.0%} interval", "Expected shortfall"],
        f"{'One unit each' if by_units else 'Equal weights'} of {', '.join(answer['weights'])}.",
    )
    for row in answer["levels"]:
        interval = " to ".join(map(loss, row["var_interval"]))
        table.add_row(f"{row['level']:.0%}", loss(row["var"]), interval, loss(row["es"]))
    return table


def record_table(record: dict[str, Any]) -> Table:
    times = record["times"]
    table = _table(
        f"Track record: {len(times)} bars, {times[0][:10]} to {times[-1][:10]}",
        ["Level"],
        ["Losses over VaR", "Expected", "Kupiec p", "Traffic light"],
        "Each bar was forecast from earlier rows alone. So few bars are a weak test.",
    )
    for row in record["levels"]:
        table.add_row(
            f"{row['level']:.0%}",
            str(len(row["breaches"])),
            f"{row['expected_breaches']:.1f}",
            f"{row['kupiec']['p_value']:.2f}",
            row["traffic_light"]["zone"] or "too few bars",
        )
    return table
