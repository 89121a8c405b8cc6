"""How the outputs of a stored ensemble vary, and which parameters drive them."""
