"""From a model and what to keep of its runs to a cached kernel."""
