"""Single large fits at the default tol: one thread against two, and peak memory."""

from scipy import sparse

from ..support.cells import RACE, make_task
from ..support.common import parser, peak_memory, timed, write_table
from ..support.entrants import our_model


def main() -> None:
    arguments = parser(__doc__).parse_args()
    rows = []
    for name in ("l2softmax-fashion", "l2softmax-sector", "enet-snp"):
        task = make_task(RACE[name], arguments.data)
        X, y = task.X, task.y
        models = [our_model(task, n_jobs=count).fit(X, y) for count in (1, 2)]
        before, peak = peak_memory(models[0].fit, X, y)
        times = [[timed(model.fit, X, y)[0] for model in models] for _ in range(3)]
        one, two = map(min, zip(*times, strict=True))
        size = X.data.nbytes + X.indices.nbytes if sparse.issparse(X) else X.nbytes
        sizes = size / 1e6, models[0].coef_.nbytes / 1e6, peak - before
        rows.append([name, one, two, one / two, *sizes])
    header = ["cell", "1 thread (s)", "2 threads (s)", "speed-up", "X (MB)"]
    write_table(
        arguments.out / "large_fits.md",
        [*header, "coefficients (MB)", "peak above the input (MB)"],
        rows,
    )
