"""The Hock-Schittkowski problems with han_sqp, han_1975 and SLSQP."""

import re

from .cutest import compare
from .s2mpj import NAMES

if __name__ == "__main__":
    names = [name for name in NAMES if re.fullmatch(r"HS\d+", name)]
    compare(["han_sqp", "han_1975", "SLSQP"], ["plain"], names)
