"""Whole questions, each answered by an ordinary study."""
