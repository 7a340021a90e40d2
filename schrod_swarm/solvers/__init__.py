"""A `Problem` becomes a policy, a certificate or a forecast."""
