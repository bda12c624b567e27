"""The test of a jump across lines that the user knows."""
