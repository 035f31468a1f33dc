"""The steps of a run, what each depends on, and the cache that holds their results."""
