"""Compiling ahead of use, and keeping the result where later processes find it."""
