"""Files: models, sample tables and saved results."""
