"""Real service providers, each behind the interface in `base`."""
