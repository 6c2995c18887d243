"""The compiled engine for any protocol whose methods keep to a subset of Python.

Numba's own numbers wrap around, and turn into floats where an int meets `inf`. So each method is
first rewritten, construct by construct, into calls of small functions that do what Python does
(`expressions`, `methods`, `program`). Those work on tagged words (`layout`, `values`, `loops`),
and raise `InexactError` wherever Python would raise, or would need more than a
word. The caller then repeats the run on the direct engine, so the two cannot differ in silence.
"""
