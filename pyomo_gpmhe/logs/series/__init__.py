"""From columns to `series`.

It finds the `clocks` and their `ownership`, or times in even `steps`; the `signals` of a `long`
table; the `rows` that are data; and then their `values` and `quality`.
"""
