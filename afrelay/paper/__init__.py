"""The paper, §II to §IV. Begin at `paper/model/network.py`."""
