"""k-means beside scikit-learn, on data that installs from PyPI: python benches/headline.py"""

import functools
from pathlib import Path

import datasets
import kmeans
import measure
from datasets import Case
from measure import Settings

CASES = [Case("", "china.jpg", 64), Case("", "digits", 30), Case("", "digits", 100)]


def main() -> None:
    settings = Settings(Path(), seeds=5, slow=True)
    columns = ["Case", "Rows × columns", "One start's time", "kswap", "scikit-learn ×10"]
    measure.header("Cost and time against one scikit-learn start", columns)
    for case in CASES:
        one, ours = (
            kmeans.run(settings, case, tool) for tool in (kmeans.scikit_learn, kmeans.ours)
        )
        ten = kmeans.run(settings, case, functools.partial(kmeans.scikit_learn, starts=10), seeds=1)
        shape = "{:,} × {}".format(*datasets.points(settings.data, case.file).shape)
        cells = (
            measure.outcome([(r.cost / one.cost - 1, r.seconds / one.seconds)]) for r in (ours, ten)
        )
        measure.row([case.name, shape, measure.duration(one.seconds), *cells])


if __name__ == "__main__":
    main()
