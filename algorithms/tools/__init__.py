"""The toolbox group of general tools."""
