"""Loading and calling FMUs. FMI versions and kinds differ only in here."""
