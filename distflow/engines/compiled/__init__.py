"""The compiled engine for any protocol whose methods keep to a subset of Python.

Numba's own numbers wrap around, and turn into floats where an int meets `inf`. So each method is
first rewritten (`program`, `expressions`, `methods`) into calls of small functions that do what
Python does (`values`, `containers`, `loops`). Those work on values of one word that know their type
(`layout`), and raise `InexactError` wherever Python would raise, or would need more. The caller
then repeats the run on the direct engine, so the two cannot differ in silence.
"""
