"""From a file's bytes to a tidy `table`. It knows nothing of GPs.

`reader` takes a file through these folders, in order:

    files/     bytes to sheets of raw cells
    layout/    a sheet to its tables, each with named columns
    series/    columns to series: numbers that share their times
    assembly/  series to one table, with its runs in order

All of them ask `cells/` what a cell says, follow the user's `options`, and keep an `account` of
every number. `tidy/` works on the finished tables.
"""
