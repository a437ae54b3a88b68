"""From a command line to a complete config, and to the objects that it names."""
