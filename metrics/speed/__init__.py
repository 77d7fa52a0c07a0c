"""How fast are we beside our peers, and in how much memory?"""
