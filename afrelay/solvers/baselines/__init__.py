"""The textbook designs, which are not from the paper: naive, SVD, zero-forcing and MMSE.

Begin at `designs.py`. `candidate_streams.py` lists the streams that could be sent, `stream_search.py` chooses among
them, `beamformers.py` keeps them apart, and `water_filling.py` gives them their powers.
"""
