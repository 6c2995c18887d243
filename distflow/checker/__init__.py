"""The model checker: every run of a protocol on a small network.

A generator cannot be copied, so nor can a node. So each distinct state of a node gets a number,
and each step from it is worked out once, by replaying that node's own history (`local_states`). A
state of the whole network is then a tuple of small numbers. A model lists the actions that are
possible in it (`models`), and the search is breadth-first over those (`search`). The states form a
Markov decision process, which gives the range and the mean of each count (`ranges`).
"""
