"""Many runs of one System: sweeps and evolutionary tuning, on this machine or on a cluster."""
