"""Price generated motor policies: a Tweedie model of the claims for each year."""

import numpy as np
import pandas as pd

from blockopt_sklearn import PathCV, TweedieRegressor

rng = np.random.default_rng(0)
n_policies = 20_000
policies = pd.DataFrame(
    {
        "age": rng.uniform(18, 80, n_policies),
        "power": rng.gamma(9, 8, n_policies),
        "past_claims": rng.poisson(0.3, n_policies),
        "region": rng.choice(list("ABCDEFGH"), n_policies),
    }
)
years = rng.uniform(0.1, 1, n_policies)
risk = (
    -0.02 * policies.age + 0.4 * policies.past_claims + 0.5 * (policies.region == "C")
)
n_claims = rng.poisson(0.4 * years * np.exp(risk))
amounts = rng.gamma(2 * n_claims, 600)

model = TweedieRegressor(
    power=1.5,
    l1_ratio=1.0,
    standardize=True,
    lower_bounds={"past_claims": 0, "power": 0},  # neither may lower the price
)
search = PathCV(model, alphas=30, one_standard_error=True)
search.fit(policies, amounts / years, sample_weight=years)

factors = pd.Series(np.exp(search.coef_), search.coef_names_)
print("Factors on the price:", factors[factors != 1].round(3).to_dict())
premiums = search.predict(policies) @ years
print(f"Premiums cover {premiums / amounts.sum():.0%} of the claims.")
