"""One module for each command, named after it, with a function `command`.

All are imported for `--help`, so each imports the library inside its function.
"""
