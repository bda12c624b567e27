"""The classes that tools extend, and the parameters that they share. Nothing below looks a parameter up by name."""
