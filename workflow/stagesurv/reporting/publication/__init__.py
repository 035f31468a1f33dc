"""What may be published: the rules, and their effect on estimates and on counts."""
