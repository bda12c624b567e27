"""The toolbox group of tools that keep or find breaks."""
