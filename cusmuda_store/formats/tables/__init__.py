"""Users' own tables: prices, paths and cuts."""
