"""The capture-recapture likelihood, with unknown births, deaths and kinds summed out.

animals → plan → sweep → families serves every model; `pooled` is a quicker way for the simplest,
and `pieces` brings a few more within its reach.
"""
