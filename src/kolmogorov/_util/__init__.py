"""What every package needs: types and checks of arguments, errors by source, limits, progress and refinement."""
