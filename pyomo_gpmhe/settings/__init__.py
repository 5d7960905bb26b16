"""What defines an estimator: its `options`, the `schemes`, and the `settings` made of them."""
