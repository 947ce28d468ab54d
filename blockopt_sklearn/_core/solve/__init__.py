"""The way in: the driver, the stopping rule, working sets and paths."""
