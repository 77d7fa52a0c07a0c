"""What the commands do with many files, apart from parsing and printing."""
