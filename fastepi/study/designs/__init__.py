"""The `[design]` table: which members a study has. One file for each design."""
