"""Who drives whom: statistics and connectivity of many neurons recorded at once.

The public names are listed in ``__init__.pyi`` and load on first use. Apart from
``binstat.plot``, the subpackages are private.
"""

import lazy_loader as _lazy_loader

from . import accessor as _accessor  # noqa: F401  (registers `.binstat` with xarray)
from . import correlograms, report
from .model.metadata import VERSION as __version__  # noqa: F401

# These names belong to functions. Python binds each to its folder once only, which was just now.
del correlograms, report

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
