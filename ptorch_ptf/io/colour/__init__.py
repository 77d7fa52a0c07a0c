"""What samples mean as light: code points, ICC profiles and the named colour spaces."""
