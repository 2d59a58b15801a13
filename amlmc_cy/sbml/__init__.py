"""Reading a reaction network from SBML.

source.py and markup.py hand the file to libSBML, document.py turns that into plain data, formulas.py
evaluates its mathematics, and translation.py gives both their stochastic meaning.
No name or formula of the file is ever run as code.
"""

from .translation import Translation, translated

__all__ = ["Translation", "translated"]
