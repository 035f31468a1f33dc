"""Other assumptions about what is missing, and how far they move the results."""
