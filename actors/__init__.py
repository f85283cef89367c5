"""Blocks of elements with their filters, the messages between them, and their Ray actor."""
