"""A release's figures as an SDMX message: observations, coded to a structure, and then written."""

from trueup.publication.sdmx.coding import Message, coded
from trueup.publication.sdmx.observations import Source
from trueup.publication.sdmx.writing import encoded

__all__ = ["Message", "Source", "coded", "encoded"]
