"""Helpers that know nothing of tomography.

Import each from its module. This file imports none, because the command line must answer with the
standard library alone.
"""
