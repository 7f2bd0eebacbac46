"""The passes over a table: parse it, survey its columns, and code its rows."""
