"""From series to one log.

It takes a file's `tables`, and `joining` them tells their `runs` apart, by a `run_column` if there
is one. Then come each run's `ordering`, and the `alignment` of its tags on the same rows.
"""
