"""Tables of observations, as people keep them, read into checked rows.

`text`, `workbooks` and `frames` each find a `Header` and yield blocks of cells below it.
`observations` turns those into rows, and `reader` the rows into batches.
"""
