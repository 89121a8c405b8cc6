"""Studies, designs, tasks, the store and queries."""
