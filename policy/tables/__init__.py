"""Tables of observations, as people save them, reduced to a count and a total per control."""
