"""Computing what a study asks for. Nothing here chooses a job or draws."""
