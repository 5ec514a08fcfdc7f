"""The text and tables that the formats share."""
