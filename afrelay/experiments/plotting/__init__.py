"""The style, the figures and the drawings of networks.

Begin at `curves.py` for a figure from a table, or at `drawing.py` for a network. Both follow `style.py`.
"""
