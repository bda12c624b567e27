"""The toolbox group of local statistics."""
