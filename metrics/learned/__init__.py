"""Does a network learn better with our loss?"""
