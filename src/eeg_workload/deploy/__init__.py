"""Model bundles, and using them on new recordings and live streams."""
