"""What `fastepi bench` measures."""
