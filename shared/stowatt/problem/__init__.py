"""What a strategy is told, the limits that it must keep to, and what it returns."""

from stowatt.problem.model import Problem, Proposal

__all__ = ["Problem", "Proposal"]
