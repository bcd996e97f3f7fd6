"""Each option's type, bounds and help, declared once for Python and the command line."""
