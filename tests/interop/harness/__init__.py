"""Drives Sealgate from outside: its commands, its pages and the XML that it emits."""
