"""Tools for files, tables and arrays that know nothing of epidemics."""
