"""The toolbox group of regressions whose coefficients vary over the map."""
