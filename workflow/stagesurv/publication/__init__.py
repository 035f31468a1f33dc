"""From results to what may be published: the thresholds, and the one test of support."""
