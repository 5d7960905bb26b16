"""From a sheet to named `columns`.

A sheet has `sections`, each laid out like a `first_table`: a `preamble`, and then the data. The
`header` comes from the preamble's `names_row` and the rows next to it.
"""
