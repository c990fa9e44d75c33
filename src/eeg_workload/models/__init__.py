"""The architectures, one family a file. Its options stand beside it in FAMILY_settings.py, which needs no torch."""
