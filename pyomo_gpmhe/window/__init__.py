"""The numerics of one window of samples, in compiled code.

`window` holds the `stages` and their `weights`. `kalman` gives its arrival cost and its error bars,
and `gauss_newton` a step towards its optimum. The `past` takes readings that come `late`.
"""
