"""The page on which a reader chooses among the published estimates."""
