"""A quick estimate of how long an experiment will take."""


def expected_samples(*arguments, **options):
    raise NotImplementedError


def remaining_samples(run):
    raise NotImplementedError
