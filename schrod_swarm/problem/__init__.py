"""Files and expressions become one validated, immutable `Problem`."""
