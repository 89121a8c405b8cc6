"""A stored ensemble on disk: its files, layout, checksums and lock. See docs/store-format.md."""
