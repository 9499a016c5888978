"""The tracking rules, which choose the controls. No choice affects the bound on the error."""
