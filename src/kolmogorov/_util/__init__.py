"""What every package needs: checks of arguments, limits, progress and optional libraries."""
