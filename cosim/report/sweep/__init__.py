"""A sweep for people, in modules named like those for a single run."""
