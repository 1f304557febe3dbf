"""Surface DARTEL (Yotter, Ziegler, Thompson and Gaser, OHBM 2011; after Ashburner 2007)."""

from .algorithm import Dartel

__all__ = ["Dartel"]
