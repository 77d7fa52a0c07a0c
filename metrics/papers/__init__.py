"""Our models and coders beside the values that their papers print, one module for each paper."""
