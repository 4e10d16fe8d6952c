"""The learners. None of them imports an oracle, an engine or a problem."""
