"""What we add to the paper, and the way from a user's call to a result, whatever the method.

Begin at `solve` in `solve.py`, which the functions in `entry_points.py` call. It cuts a batch into chunks.
`best_start.py` runs each from several starts, `methods.py` runs one method, and `order.py` tries other orders.
`defaults.py` says how many starts a problem gets.
`auto/` is the default solver, `baselines/` has the textbook designs, and `bound/` the upper bound.
"""
