"""A scene among its coordinates: crops, other layouts, and results that keep their labels."""
