"""Reads files as people and their tools really save them."""

from sojourn.files.request import read_request

__all__ = ["read_request"]
