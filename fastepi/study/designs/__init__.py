"""The `[design]` table: which members a study has. A class for each design."""
