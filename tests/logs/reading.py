"""What the tests of the reader share."""

import warnings

import openpyxl

import pyomo_gpmhe as gm


def workbook(path, **sheets):
    """Saves a sheet for each keyword, with its rows, and returns the book."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


def heard(path, **options):
    """The table, and all that the reader warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        log = gm.read_log(path, **options)
    return log, " ".join(str(each.message) for each in caught)


def pick(random, *options):
    return options[random.integers(len(options))]
