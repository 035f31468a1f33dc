"""Who is analysed and for how long: exclusions, life table, window, age standards."""
