"""`auto`: the default classifier, which fuses its own discriminative members with the other methods."""
