"""Bayesian spawner-recruit models and population viability analysis for Pacific salmon.

`__init__.pyi` lists the public interface. Each name is imported when it is first used.
"""

import lazy_loader

__version__ = "0.2.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
