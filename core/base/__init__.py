"""What everything else needs: checks, options, threads and the numba policy."""
