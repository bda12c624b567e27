"""The toolbox group of smooth surfaces."""
