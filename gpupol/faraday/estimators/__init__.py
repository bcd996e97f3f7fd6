"""Faraday rotation estimators, on multilooked cells or in a sliding window."""
