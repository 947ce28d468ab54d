"""The problems of the race, and their objective, computed without any solver."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import datasets

from .common import load
from .losses import best_constant, martingale_residuals, row_losses


@dataclass(frozen=True)
class Cell:
    """``alpha`` is the strength, unless ``divisor`` makes that alpha_max / divisor."""

    data: str
    steps: tuple[str, ...]
    loss: str
    alpha: float = 0.0
    divisor: float = 0.0
    l1_ratio: float = 1.0
    intercept: bool = True
    path: bool = False
    group_size: int = 0
    #: Whether alpha is 1 / n_rows, as in ``LogisticRegression()``.
    unit_C: bool = False
    #: The Tweedie power, or the quantile.
    parameter: float = 0.0


STD, HALF, PIXELS = ("std",), ("half",), ("pixels",)
FIRST = {
    "lasso-riboflavin": Cell("riboflavin", STD, "squared", divisor=100),
    "lasso-news20": Cell("news20_bigram", HALF, "squared", divisor=100),
    "lasso-mnist": Cell("mnist", PIXELS, "squared", divisor=1000),
    "path-riboflavin": Cell("riboflavin", STD, "squared", divisor=100, path=True),
    "path-sector": Cell("sector", HALF, "squared", divisor=100, path=True),
    "l1log-a9a": Cell("a9a", (), "logistic", 1e-4, intercept=False),
    "l1log-ijcnn1": Cell("ijcnn1", (), "logistic", 1e-4, intercept=False),
    "l1log-leukemia": Cell("leukemia", STD, "logistic", divisor=100, intercept=False),
    "l1log-news20": Cell("news20_bigram", HALF, "logistic", 1e-5, intercept=False),
    "enetlog-sector": Cell("sector", HALF, "logistic", 1e-4, l1_ratio=0.5),
    "l2log-w8a": Cell("w8a", (), "logistic", 1e-5, l1_ratio=0.0),
    "l2log-news20": Cell(
        "news20_bigram", HALF, "logistic", 1e-5, l1_ratio=0.0, intercept=False
    ),
    "softmax-fashion": Cell("fashion_mnist_10k", PIXELS, "multinomial", 1e-3),
    "group-riboflavin": Cell("riboflavin", STD, "squared", divisor=100, group_size=8),
    "poisson-bikeshare": Cell("bikeshare", (), "poisson", 1e-2, l1_ratio=0.5),
}
RIDGE = {"l1_ratio": 0.0, "unit_C": True}
SECOND = {
    "l2softmax-digits": Cell("digits", (), "multinomial", **RIDGE),
    "l2softmax-fashion": Cell("fashion_mnist_10k", PIXELS, "multinomial", **RIDGE),
    "l2softmax-sector": Cell("sector", (), "multinomial", **RIDGE),
    "l2softmax-sarcoma": Cell("sarcoma_nakayama", STD, "multinomial", **RIDGE),
    "l2log-credit": Cell("credit_default", (), "logistic", **RIDGE),
    "l1log-rcv1": Cell("rcv1_sub1500", (), "logistic", divisor=100, intercept=False),
    "logpath-leukemia": Cell("leukemia", STD, "logistic", divisor=100, path=True),
    "logpath-credit": Cell("credit_default", STD, "logistic", divisor=1000, path=True),
    "logpath-rcv1": Cell("rcv1_sub1500", (), "logistic", divisor=100, path=True),
    "lasso-snp": Cell("mice_snp", STD, "squared", divisor=10),
    "enet-snp": Cell("mice_snp", STD, "squared", divisor=100, l1_ratio=0.1),
    "path-snp": Cell("mice_snp", STD, "squared", divisor=10, path=True),
    "path-nir": Cell("nir_soil", STD, "squared", divisor=1000, path=True),
    "path-california": Cell("california", STD, "squared", divisor=1000, path=True),
    "path-bikeshare": Cell("bikeshare", STD, "squared", divisor=1000, path=True),
}
TABLES = {
    "l2log-adult": Cell("adult", (), "logistic", **RIDGE),
    "logpath-adult": Cell("adult", (), "logistic", divisor=1000, path=True),
    "poisson-fremtpl": Cell("fremtpl2", (), "poisson", 1e-4, l1_ratio=0.5),
    "path-movielens": Cell("movielens", (), "squared", divisor=100, path=True),
    "l2log-movielens": Cell("movielens", ("liked",), "logistic", **RIDGE),
    "l2softmax-fars": Cell("fars_injury", (), "multinomial", **RIDGE),
    "softmax-fars": Cell("fars_injury", (), "multinomial", 1e-4),
}
TEXT = {
    "l2softmax-minilm": Cell("banking77_minilm", (), "multinomial", **RIDGE),
    "l2softmax-banking": Cell("banking77_bigram", (), "multinomial", **RIDGE),
    "softmax-banking": Cell("banking77_bigram", (), "multinomial", unit_C=True),
    "l2log-bibtex": Cell("bibtex", ("first",), "logistic", **RIDGE),
    "l2log-shopping": Cell("shopping_zh_char3", (), "logistic", **RIDGE),
}
MODELS = {
    "cox-dlbcl": Cell("dlbcl_survival", STD, "cox", divisor=10, path=True),
    "cox-support": Cell("support2", STD, "cox", divisor=1000, path=True),
    "tweedie-bemtpl": Cell(
        "bemtpl97", (), "tweedie", 1e-3, l1_ratio=0.5, parameter=1.5
    ),
    "multitask-oes": Cell("oes10", STD, "tasks", divisor=100),
    "quantile-california": Cell("california", STD, "quantile", 1e-3, parameter=0.9),
}
#: Tune nothing on these, or they stop being a fair test.
UNSEEN = {
    "l2softmax-letter": Cell("letter", STD, "multinomial", **RIDGE),
    "l2softmax-shuttle": Cell("shuttle", STD, "multinomial", **RIDGE),
    "softmax-satellite": Cell("satellite", STD, "multinomial", divisor=100),
    "softmax-dna": Cell("dna", (), "multinomial", divisor=100),
    "l1log-spam": Cell("spam", STD, "logistic", divisor=100, intercept=False),
    "logpath-musk": Cell("musk", STD, "logistic", divisor=100, path=True),
    "l2softmax-income": Cell("income", (), "multinomial", **RIDGE),
    "logpath-lending": Cell("lending_club", (), "logistic", divisor=100, path=True),
    "path-ames": Cell("ames", (), "squared", divisor=1000, path=True),
    "path-concrete": Cell("concrete", STD, "squared", divisor=1000, path=True),
    "enet-meats": Cell("meats", STD, "squared", divisor=1000, l1_ratio=0.5),
    "lasso-diamonds": Cell("diamonds", (), "squared", divisor=1000),
}
SETS = {
    "first": FIRST,
    "second": SECOND,
    "tables": TABLES,
    "text": TEXT,
    "models": MODELS,
    "unseen": UNSEEN,
}
RACE = FIRST | SECOND | TABLES | TEXT | MODELS | UNSEEN
QUICK = {
    "lasso-diabetes": Cell("diabetes", (), "squared", divisor=1000),
    "l1log-cancer": Cell("breast_cancer", (), "logistic", divisor=100, intercept=False),
    "softmax-digits": Cell("digits", (), "multinomial", divisor=100),
    "lasso-wide": Cell("wide", (), "squared", divisor=100),
    "path-wide": Cell("wide", (), "squared", divisor=100, path=True),
}


@dataclass(frozen=True)
class Task:
    """A cell with its data. ``alphas`` has one value, unless it is a path."""

    cell: Cell
    X: Any
    y: np.ndarray
    alphas: np.ndarray
    alpha_max: float
    weights: np.ndarray | None = None

    @property
    def alpha(self) -> float:
        return float(self.alphas[-1])

    @property
    def C(self) -> float:
        return 1.0 / (self.alpha * len(self.y))

    def miniature(self) -> "Task":
        """Return a small task of the same types, to compile an entrant on."""
        rows = np.random.default_rng(0).permutation(len(self.y))[:300]
        if self.cell.loss == "multinomial":  # cyanure crashes if a class is missing
            rows = np.union1d(rows, np.unique(self.y, return_index=True)[1])
        X = self.X[rows][:, :400]
        X = X if sparse.issparse(X) else np.ascontiguousarray(X)
        return replace(
            self,
            X=X,
            y=self.y[rows],
            weights=None if self.weights is None else self.weights[rows],
            alphas=self.alphas[:3] if self.cell.path else self.alphas,
        )

    def objectives(self, coefs: Any, intercepts: Any) -> np.ndarray:
        """Return the objective at each alpha."""
        if not self.cell.path:
            return np.array([self.objective(coefs, intercepts, self.alpha)])
        coefs = coefs.toarray() if sparse.issparse(coefs) else coefs
        triples = zip(coefs, intercepts, self.alphas, strict=True)
        return np.array([self.objective(*triple) for triple in triples])

    def objective(self, coef: Any, intercept: Any, alpha: float) -> float:
        cell = self.cell
        coef = np.asarray(coef, dtype=float).reshape(-1, self.X.shape[1])
        margins = self.X @ coef.T + np.ravel(intercept)
        losses = row_losses(cell.loss, self.y, margins, cell.parameter)
        size = cell.group_size or 1
        norm = np.sqrt(size) * np.linalg.norm(coef.reshape(-1, size), axis=1).sum()
        norm = np.linalg.norm(coef, axis=0).sum() if cell.loss == "tasks" else norm
        ridge = (coef**2).sum() / 2
        return np.average(losses, weights=self.weights) + alpha * (
            cell.l1_ratio * norm + (1 - cell.l1_ratio) * ridge
        )

    def null_objective(self) -> float:
        cell = self.cell
        best = best_constant(cell.loss, self.y, self.weights, cell.parameter)
        return self.objective(
            np.zeros((best.size, self.X.shape[1])), best * cell.intercept, 0.0
        )


def select(names: list[str] | None, cells: dict[str, Any]) -> dict[str, Any]:
    """Return the entries that start with one of the names; or of a set of cells."""
    starts = tuple(start for name in names or [""] for start in SETS.get(name, [name]))
    return {name: cell for name, cell in cells.items() if name.startswith(starts)}


def _bundled(name: str) -> tuple[np.ndarray, np.ndarray]:
    if name == "wide":
        return datasets.make_regression(
            200, 5000, n_informative=30, noise=5.0, random_state=0
        )
    X, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    return (X - X.mean(axis=0)) / np.maximum(X.std(axis=0), 1e-12), y.astype(float)


def make_task(cell: Cell, folder: Path | None) -> Task:
    X, y = (
        _bundled(cell.data) if folder is None else load(folder, cell.data, cell.steps)
    )
    X = X if sparse.issparse(X) else np.ascontiguousarray(X)
    targets, weights = y[:, None], None
    if cell.loss == "cox":
        y = np.column_stack((y, np.load(folder / f"{cell.data}.npz")["event"]))
        targets = martingale_residuals(y)[:, None]
    elif cell.loss == "tweedie":
        weights = np.load(folder / f"{cell.data}.npz")["weight"]
    elif cell.loss == "tasks":
        targets = y = (y - y.mean(axis=0)) / y.std(axis=0)
    elif cell.loss == "logistic":
        y = np.where(y == y.max(), 1.0, -1.0)
        targets = y[:, None] / 2
    elif cell.loss == "multinomial":
        y = np.unique(y, return_inverse=True)[1].astype(float)
        targets = np.eye(int(y.max()) + 1)[y.astype(int)]
    gradient = X.T @ (targets - cell.intercept * targets.mean(axis=0)) / len(y)
    if cell.loss == "tasks":
        gradient = np.linalg.norm(gradient, axis=1)
    size = cell.group_size or 1
    pull = np.linalg.norm(gradient.reshape(-1, size), axis=1).max() / np.sqrt(size)
    alpha_max = pull / max(cell.l1_ratio, 1e-3)
    alpha = alpha_max / cell.divisor if cell.divisor else cell.alpha
    alpha = 1 / y.size if cell.unit_C else alpha
    alphas = np.geomspace(alpha_max, alpha, 100) if cell.path else np.array([alpha])
    return Task(cell, X, y, alphas, alpha_max, weights)
