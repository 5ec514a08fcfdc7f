"""MSPFormat."""
