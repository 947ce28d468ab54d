"""A logistic ridge on dense X, with any number of classes.

    state.py       the steps, and the evidence on them
    problem.py     the problem and its points, in the form that the driver takes
    start.py       dual ascent, which comes before Newton's steps where it pays
    table.py       X in float32, and a model of its correlations
    margins.py     a point's margins, and the search along a step (``softmax.pyx``)
    curvature.py   the Hessian (``pairs.pyx``) and its preconditioner (``blocks.pyx``)
    exact.py       the loss and a dual point in float64, strip by strip

The steps work in float32, and only float64 can pass a point.
"""
