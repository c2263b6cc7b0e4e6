"""Controllers, tuning rules, identification and performance indices."""
