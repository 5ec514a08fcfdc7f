"""What a problem's bounds and constraints imply about its variables, without solving an LP."""
