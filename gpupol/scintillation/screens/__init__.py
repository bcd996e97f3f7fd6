"""Phase screens: their spectrum, their geometry, and refocusing to their height."""
