"""What keeps the panel going: start-up, tasks, supervision and changes of settings."""
