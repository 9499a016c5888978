"""What the checks share: problems to try, integrals, exact laws, and rules for verdicts."""
