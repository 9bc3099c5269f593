"""Hypothesis tests and information criteria."""

from jcoint.stats.johansen import JohansenTest, johansen

__all__ = ["JohansenTest", "johansen"]
