"""Arrays in, arrays out: the basis, the DG operator and the filter steps."""
