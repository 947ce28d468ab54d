"""Find the markers of survival in a generated trial at three hospitals."""

import numpy as np

from blockopt_sklearn import CoxRegression, PathCV

rng = np.random.default_rng(0)
X, hospital = rng.normal(size=(600, 200)), rng.integers(3, size=600)
years = rng.exponential((3 + 2 * hospital) * np.exp(X[:, 1] - X[:, 0]))
followed = rng.uniform(2, 10, 600)
y = np.column_stack([np.minimum(years, followed), years < followed])  # time, event
train, test = slice(400), slice(400, None)

search = PathCV(CoxRegression(l1_ratio=1.0), alphas=30, eps=0.05)
search.fit(X[train], y[train], strata=hospital[train])

print("Strongest markers:", sorted(np.abs(search.coef_).argsort()[-2:].tolist()))
print(f"Concordance: {search.score(X[test], y[test], strata=hospital[test]):.2f}")
curve = search.predict_survival_function(X[-1:], [1, 2, 5], strata=hospital[-1:])
print("One patient's chances after 1, 2 and 5 years:", curve[0].round(2))
