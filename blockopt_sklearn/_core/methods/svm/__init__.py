"""Linear support vector machines: a ridge that covers the intercept, on a ``Tube``.

Dual ascent comes first, unless Newton's method is cheap. That takes over if it is slow.
"""
