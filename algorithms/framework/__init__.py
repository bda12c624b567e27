"""Small things that any layer may use: parameter constructors, the log, progress, colours and Qt compatibility."""
