"""Does a synthetic table give its training records away?"""
