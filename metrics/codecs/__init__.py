"""Are our files smaller than other codecs' at equal quality?"""
