"""The command line: arguments in, one workflow called, nothing computed."""
