"""First derivatives, supplied or differenced, and how far each can be trusted."""
