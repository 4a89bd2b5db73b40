"""What a process is."""
