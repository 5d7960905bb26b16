"""The estimator loop, and what solves each of its steps."""
