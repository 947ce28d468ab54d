"""A problem, a point of it, its Hessian there, and the result of solving it."""
