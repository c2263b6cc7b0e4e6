"""The scenario format: reading it, checking it, and applying variants and overrides."""
