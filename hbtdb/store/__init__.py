"""Tables, connections and queries, for SQLite and PostgreSQL."""
