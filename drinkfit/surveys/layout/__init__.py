"""Which column holds what: the roles of a tidy table, and the repeated blocks of a wide one."""
