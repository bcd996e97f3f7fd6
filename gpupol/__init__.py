"""Measure and remove the ionosphere's effects on polarimetric SAR scenes.

The names in `__init__.pyi`, imported on first use, are the public interface.
The modules behind them are private.
"""

import logging

import lazy_loader

__version__ = "0.2.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

logging.getLogger(__name__).addHandler(logging.NullHandler())
