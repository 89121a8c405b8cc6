"""Python that runs once, at compile time, and writes a kernel's vector instructions."""
