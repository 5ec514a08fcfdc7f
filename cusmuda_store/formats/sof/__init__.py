"""StochOptFormat, and the MathOptFormat models inside it."""
