"""A trainer of learned image codecs, on CompressAI. It stays out of the wheel."""
