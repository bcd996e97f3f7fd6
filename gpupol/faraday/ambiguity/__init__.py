"""Resolving the estimators' 90° ambiguity."""
