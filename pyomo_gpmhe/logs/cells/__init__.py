"""What raw cells say: their `kinds`, and `numerals`, `dates` and a whole `timeline` as numbers.

`dates` takes the `time_of_day` off each cell, reads what is left as one of the `days`, and settles
a column's `date_order`. `zones` knows when the clocks change.
"""
