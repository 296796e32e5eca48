"""From a filter to the coefficients of each form."""
