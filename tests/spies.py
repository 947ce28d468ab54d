"""Seeing that a route of the solver has run."""


def spy_on(monkeypatch, owner, name):
    """Return a list that gets the result of every call."""
    results, function = [], getattr(owner, name)

    def spy(*arguments, **options):
        results.append(function(*arguments, **options))
        return results[-1]

    monkeypatch.setattr(owner, name, spy)
    return results
