"""Loading and running a study of any kind, or a folder of them."""
