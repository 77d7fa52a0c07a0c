"""Running a model: under fixed viewing conditions, over time, and on the fastest back end."""
