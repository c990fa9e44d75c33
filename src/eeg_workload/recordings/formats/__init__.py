"""One module for each family of file formats. Each returns a `Contents`."""
