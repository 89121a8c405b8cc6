"""The expression language: its graph, parser, text and derivatives."""
