"""From bytes to `sheets` of raw cells. `opening` tells which format a file has.

A workbook is read by `workbooks`, once the `extent` of its sheets has been checked. For text,
`delimited` settles the `encoding`, the `separator` and the `last_line`, and makes a `text_sheet`.
"""
