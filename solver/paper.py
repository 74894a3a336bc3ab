"""The published figures of Benkalai, Rebaine, Gagné and Baptiste (2016)."""

from mbotune.solver.configuration import PAPER_BUDGET
from mbotune.solver.problem.benchmark import PAPER_TESTBED

RUNS = 5
# Table 2: mean deviation in %.
DEVIATIONS = dict(
    zip(
        PAPER_TESTBED,
        [1.26, 2.34, 1.62, 3.05, 3.62, 3.56, 2.78, 9.95, 6.32, 4.24, 2.98, 15.26, 7.03, 4.78, 3.25, 17.69],
        strict=True,
    )
)
MEAN_DEVIATION = 5.61
SHORT_BUDGET = 6000
MEAN_DEVIATION_AT_SHORT_BUDGET = 6.57
# Table 3: seconds a run, in C++ on a laptop of 2013.
SECONDS = {"ta001": 509.5, "ta011": 652.35, "ta021": 2617.75, "ta031": 3117.9}
# The figure that shows each parameter's sweep.
SWEEP_FIGURES = {"birds": 4, "neighbors": 5, "tours": 6, "shared": 7}
# What a study stores of all this, to show beside its own figures.
PUBLISHED = {
    "by_instance": DEVIATIONS,
    "mean": MEAN_DEVIATION,
    "runs": RUNS,
    "settings": {"budget": PAPER_BUDGET},
    "sweep_figures": SWEEP_FIGURES,
}
