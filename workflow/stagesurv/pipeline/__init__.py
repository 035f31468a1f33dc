"""What the rules and their scripts stand on: the run, its folder and its working files."""
