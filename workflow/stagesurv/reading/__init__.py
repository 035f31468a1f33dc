"""Files as users bring them, turned into typed tables."""
