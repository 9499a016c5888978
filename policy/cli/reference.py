"""The end of each command's ``--help``: its JSON, and the rules for doubtful tables."""

_MODELS = """\
  warnings       the sentences that went to standard error
  models         for each, its name, constants, defaults, description and
                 controls
"""

_NEXT = f"""\
keys of the JSON:
  status         "running", "decided", "no_fit" (the data rule out every
                 hypothesis) or "exhausted" (max_samples is reached)
  decision       the answer, or null
  claim          what the decision proves, in words
  next           a list of controls; empty unless the status is "running"
  remaining      a heuristic estimate of the further samples needed
  waiting        sentences on what else the test waits for
  counts, totals, means
                 by control; totals and means are of T(y)
  parameters     by control, the usual parameter's name, estimate and interval,
                 or null if the model has none
  unknowns       by name, or by the feature's column from 0, [estimate, low,
                 high]
  intervals      by control, [low, high] for the mean, valid at all times; null
                 in a blocked test
  comparisons    against, its role, the number of pairs, how many controls are
                 omitted, and under controls each one's difference,
                 difference_interval, ratio, ratio_interval and p_value; null
                 if there is nothing to compare
  ruled_out      hypotheses; for a preset, the controls shown to be outside the
                 answer
  confirmed      for a preset, the controls shown to be in the answer
  proved         whether the rule has a proof; if not, the four keys above are
                 null
  guarantee, assumptions, model_warnings
                 what is promised, and what qualifies it
  samples, statistic, threshold, alpha, stopping
                 the number of observations, and the rule's state and settings
  rounds         with --round, each round in order, with the samples and the
                 status at its end
  columns, sheets, report
                 the first table's columns, the sheets read and the file written
{_MODELS}
what a table is read with a warning for:
  - A value or total that is empty, NA, NaN, N/A, #N/A or null is skipped.
  - A row such as Total that holds the sums of the rows above is skipped.
  - A row with fewer cells than the header has its last cells taken as empty.
  - 1.234 has a decimal point in a table without commas or semicolons, where no
    other number shows the mark.
  - 1,234 has a decimal comma in a column with 2,5 and no decimal point.
  - Another sheet that names the controls is not read.
  - A column such as n or count beside values is not read without --frequency.
  - Values beside --count are means, where that matters and they list no scale.
  - Beside bare numbers above 1, 5% is still 0.05.
  - A control with no column in a wide table has no observations.
  - Totals for a family whose T(y) is not y are read as sums of T(y).
  - Where labels of rounds have several readings, the rows' order settles it.
  - A blocked unit has more rows of one control, and the model needs them equal.
  - Blocks hold one control, or split very unevenly, or seem to repeat an item.

what a table is refused for, and the way out:
  - 1,234 as a value or total in any other table, or 1.234 among decimal commas
    or with semicolons and no other number to show the mark: give --decimal.
  - A filled cell too many, as in A,1,5 under two column names: quote the cell,
    or name every column.
  - An unlisted control: give --ignore-unlisted, or if it is garbled, --encoding.
  - Labels such as Click and No-click for values: give --success.
  - Means with no spread, where the model needs one: give --sd or --frequency.
  - A row labelled like Average or Users, or a Total that does not hold the
    sums: delete it.
  - One of the first or last eight rows that holds the others' means, deviations
    or the like, in any language: delete it. This is a heuristic, and a doubtful
    match gets a warning.
  - A value with no control, round, block or unit, as under a merged cell, or a
    total with no count: complete the row.
  - #DIV/0!, (5), a unit or other text for a number: correct or empty the cell.
  - A value outside the support, or a total that its count cannot give: correct
    it. A bounded model with clip = true cuts such a value off.
  - A formula with no stored value: save the workbook from a spreadsheet program.
  - A stray quote that takes in the rows below: close or remove it.
  - Observations above the header: move the header to the top.
"""

_PLAN = f"""\
keys of the JSON:
  alpha, answer  the error level, and a right answer at these means
  weights        by control, an optimal share of the samples
  rate, gap      D*, and the certified gap in its computation; with costs, per
                 unit of cost
  lower_bound    no rule with error at most alpha takes fewer samples on
                 average, or with costs, costs less than so many at these
                 shares; null at a tie, or if alpha exceeds 0.5
  approximate    whether the rate and the bound are approximations, as for
                 unknown_variance and bounded
  estimated_samples
                 for each proved rule that the model allows, the heuristic
                 estimate of policy.expected_samples
  cost_per_sample
                 with costs, the mean cost of a sample at these shares
{_MODELS}"""

_SIMULATE = f"""\
keys of the JSON:
  mean_stopping_time, standard_error, percentiles
                 samples per run; the percentiles are "10", "50" and "90"
  lower_bound, approximate
                 as for expfam plan
  mean_cost      with costs, the mean cost of a run
  errors, error_rate, error_interval
                 wrong decisions, with a 95% interval for their rate
  undecided, no_fit
                 runs that ended without a decision
  winners_at_ties
                 runs that put one of two tied controls ahead
  decisions      a list of {{"answer": ..., "runs": ...}}, the most frequent first
  shares, pilot  by control, its share of the samples, and its number of pilot
                 observations
  alpha, stopping, tracking, runs, seed, plot
                 the settings
{_MODELS}"""

_DERIVE = """\
keys of the JSON:
  Each field of the family's symbolic record is text in the chosen format, or
  null where no closed form was found. A family of one parameter also has
  mean_range and parameter_increasing.
"""

REFERENCE = {"next": _NEXT, "plan": _PLAN, "simulate": _SIMULATE, "derive": _DERIVE}
