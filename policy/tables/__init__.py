"""Tables of observations, as people keep them, read into checked rows.

`text`, `workbooks` and `frames` each find a `Header` and yield chunks of cells below it.
`observations` turns those into rows, and `grouping` sums the rows by unit, block and round.
"""
