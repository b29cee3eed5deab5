"""§III: the equivalent one-hop network, and the dualities of Type I and Type II."""
