import importlib.util

# Its doctests would import it.
collect_ignore = (
    [] if importlib.util.find_spec("torch") else ["blockopt_sklearn/torch.py"]
)
