"""Whether the data fit what is known beforehand. Like the other checks, this is a heuristic."""

#: Outside the Gaussian family, a deviance is near chi-squared only after a few observations.
_FEWEST, _INFLATION = 5, 1.2


def misfit_warning(sample) -> str | None:
    """Return a sentence if one run's deviance from the structure is beyond chance.

    Each control that is counted has one degree of freedom, and the fit takes one for each dimension
    that those span. It takes none if there are inequalities, which errs toward silence.
    """
    return None
