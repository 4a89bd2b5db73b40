"""The public functions, one module for each or for a family. They check arguments and pass the work down."""
