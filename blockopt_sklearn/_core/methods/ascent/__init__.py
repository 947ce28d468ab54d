"""Coordinate ascent on the dual of a ridge problem: one row at a time.

    maximise over u   -sum_i s_i loss_i*(u_i) - |X'(s u)|^2 / (2 ridge)

The star is the convex conjugate, s are the weights, and w = -X'(s u) / ridge. This is
SDCA (Shalev-Shwartz and Zhang, 2013).

    schedule.py   which sweeps are made, and when to stop or give up
    duals.pyx     what all sweeps share, and those for one output
    classes.pyx   those for several classes, on sparse rows and on dense ones

On sparse X it is a phase of ``methods/auto``, and on dense X of ``methods/classes``.
"""
