"""Goldberg's max-flow algorithm as a message-passing system, with exact counts.

The names in `__init__.pyi` are the public API. Each loads on first use, to keep start-up quick.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
