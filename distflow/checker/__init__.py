"""The exhaustive engine: every order of events on a small network.

A generator cannot be copied, so nor can a node. So each distinct state of a node gets a number,
and each step from it is worked out once, by replaying that node's own history. A state of the whole
network is then a tuple of small numbers, and the search is breadth-first over those.
"""
