"""The first guess: subsets matched on shrunken images, then carried to the mesh."""
