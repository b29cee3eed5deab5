"""§II: networks, designs and costs, their rates and powers, and the one gradient.

Begin at `network.py` and `quantities.py`, which users build, and then read `signal_model.py`, which computes.
`stack.py` is the solvers' form of a network, `batch.py` selects realizations, and `costs.py` measures (7).
`blocks.py` keeps a large cluster cheap, and `span.py` a large node.
"""
