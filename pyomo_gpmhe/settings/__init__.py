"""What defines an estimator: its `options`, the `schemes`, and the `settings` made of them.

`walks`, `prior` and `noise` each work out one part of the settings.
"""
