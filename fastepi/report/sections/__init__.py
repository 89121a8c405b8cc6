"""How each kind of result is presented. Every module has `sections(result)`."""
