"""5-fold L1 LogisticRegressionCV on sector, against scikit-learn's with saga.

Both run on their default grid, tolerance and iteration limit.
"""

import warnings

from sklearn import linear_model
from sklearn.model_selection import StratifiedKFold

from blockopt_sklearn import LogisticRegressionCV

from ..support.common import load, parser, timed, write_table


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--Cs", type=float, nargs="+", default=10, help="another grid")
    options.add_argument("--ours-only", action="store_true")
    arguments = options.parse_args()
    warnings.simplefilter("ignore")
    X, y = load(arguments.data, "sector", ["half"])
    shared = {
        "l1_ratios": [1.0],
        "cv": StratifiedKFold(5, shuffle=True, random_state=0),
        "scoring": "accuracy",
    }
    LogisticRegressionCV(Cs=[1, 10, 30], **shared).fit(X, y)  # a warm-up
    shared["Cs"] = arguments.Cs
    models = {
        f"ours, n_jobs={count}": LogisticRegressionCV(n_jobs=count, **shared)
        for count in (1, 2)
    }
    if not arguments.ours_only:
        models["scikit-learn, saga"] = linear_model.LogisticRegressionCV(
            solver="saga", use_legacy_attributes=False, random_state=0, **shared
        )
    rows = []
    for name, model in models.items():
        seconds = timed(model.fit, X, y)[0]
        score = model.scores_.mean(axis=0).max()
        rows.append([name, seconds, f"{score:.4f}", float(model.C_)])
        print(rows[-1], flush=True)
    header = ["estimator", "seconds", "best mean accuracy", "chosen C"]
    write_table(arguments.out / "cross_validation.md", header, rows)
