"""Score every study and every margin, and write the tables of docs/accuracy.md."""

import sys

from rich.progress import track
from threadpoolctl import threadpool_limits

from benchmarks.accuracy.copulas import copula_table, run_study, var_table
from benchmarks.accuracy.data import FOLDER, ROOT
from benchmarks.accuracy.margins import compare_margins
from benchmarks.accuracy.markdown import fill
from benchmarks.accuracy.panels import STUDIES


def main() -> None:
    if not FOLDER.is_dir():
        sys.exit("This benchmark needs the market data in ../shared/data, which is not part of the project.")
    with threadpool_limits(1):
        results = [run_study(study) for study in track(STUDIES, "Scoring copulas")]
        tables = {"copulas": copula_table(results), "var": var_table(results), "margins": compare_margins()}
    for name, text in tables.items():
        print(text, end="\n\n")
        fill(ROOT / "docs" / "accuracy.md", name, text)


if __name__ == "__main__":
    main()
