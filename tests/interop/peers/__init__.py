"""Real service providers, each behind the interface in `base`, and the other outside servers."""
